id: blindofdm_soapy_source
label: Checked Soapy Source
category: '[Blind OFDM]'
flags: [python, throttle]

parameters:
- id: radio
  label: Radio
  dtype: raw
  default: radio
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
- id: gain
  label: Gain (dB)
  dtype: real
  default: '30'
- id: antenna
  label: Antenna
  dtype: string

outputs:
- dtype: complex

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    from gnuradio import soapy
    import gnuradio.blindofdm.radios
  make: |-
    soapy.source('driver=' + ${radio}.driver, 'fc32', 1, ${radio}.address, '', [''], [''])
    blindofdm.radios.tune_soapy(self.${id}, ${radio}, ${sample_rate}, ${gain}, ${antenna})

documentation: |-
  gr-soapy's source, for any driver. It stops the flowgraph unless the frequency is in the driver's range, and the driver reads it and the sample rate back. Unlike the Soapy Custom Source, it leaves the IQ balance and the DC offset as the driver has them.

  Radio: the ID of a Radio Address block of the kind SoapySDR.
  Sample rate: the analogue filter is the narrowest that passes it.
  Gain: the overall gain, within the radio's range. Automatic gain is switched off.
  Antenna: the port's name. If it is empty, the driver chooses.

file_format: 1
