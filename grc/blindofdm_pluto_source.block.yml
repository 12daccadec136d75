id: blindofdm_pluto_source
label: Checked Pluto Source
category: '[Blind OFDM]'
flags: [python, throttle]

parameters:
- id: uri
  label: URI
  dtype: string
- id: frequency
  label: Frequency
  dtype: real
  default: '0'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
- id: gain
  label: Gain (dB)
  dtype: real
  default: '40'
- id: buffer_size
  label: Buffer size
  dtype: int
  default: '65536'
  hide: part

outputs:
- dtype: complex

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.radios
  make: >-
    blindofdm.radios.pluto_source(self, ${uri}, ${frequency}, ${sample_rate}, ${gain},
    ${buffer_size})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  All that a receiver needs of an ADALM-PLUTO, through gr-iio. It ends the program unless the radio takes every setting. A flowgraph without a window stops when the radio is lost, or when its Packet File Sink has the whole file. The exit status is 0 for success, 1 for data missing and 2 for a refused setting.

  URI: ip:HOST or usb:BUS.DEVICE.INTERFACE. The script refuses an empty one, and never searches for a radio.
  Frequency: the centre, in hertz. The script refuses 0.
  Sample rate: the analogue filter follows it. A radio's two directions share it.
  Gain: about 0 to 70.
  Buffer size: the samples in one transfer. Fewer give less delay, and a late host less slack.

  Frequency and Gain may change while the flowgraph runs. The block belongs in the top flowgraph.

file_format: 1
