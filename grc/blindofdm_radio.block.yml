id: blindofdm_radio
label: Radio Address
category: '[Blind OFDM]'
flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: pluto
  options: [pluto, soapy]
  option_labels: [Pluto, SoapySDR]
- id: address
  label: Address
  dtype: string
- id: frequency
  label: Frequency
  dtype: real
  default: '0'
- id: oscillator
  label: Power TX oscillator
  dtype: bool
  default: 'True'
  hide: ${ 'part' if kind == 'pluto' else 'all' }

# Only GRC sees this value. It keeps the radio blocks valid until the user fills in the real ones.
value: >-
  ${ blindofdm.companion.named(id, blindofdm.radios.Radio(address,
  round(frequency) if isinstance(frequency, (int, float)) and 0 < frequency < 1e12 else 10**9)) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.radios
  var_make: >-
    self.${id} = ${id} = blindofdm.radios.require_radio('${kind}', ${address}, ${frequency},
    ${oscillator})

documentation: |-
  Stops the flowgraph before it starts, unless the radio's address and frequency are both given. With an empty address, gr-iio and gr-soapy would search for a radio.

  Give ID.address, ID.frequency and, for SoapySDR, ID.driver to the radio's blocks. While the frequency is 0 they show 1G, which is never used.

  Kind: a Pluto through gr-iio, or a receiver through gr-soapy.
  Address: for a Pluto, ip:HOST or usb:BUS.DEVICE.INTERFACE. For SoapySDR, a device string such as driver=rtlsdr,serial=1. A SoapySDR driver may search for its own kind of radio even so.
  Frequency: the centre frequency in hertz.
  Power TX oscillator: a silenced Pluto's transmit oscillator is off, and gr-iio leaves it so. Choose No if the flowgraph only receives, or has a Pluto Setup block, which powers it up once the radio has taken the settings.

file_format: 1
