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

# Only GRC sees this value. It keeps the radio blocks valid until the user fills in the real ones.
value: ${ blindofdm.radios.Radio(address, round(frequency) or 10**9) }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.radios
  var_make: self.${id} = ${id} = blindofdm.radios.require_radio('${kind}', ${address}, ${frequency})

documentation: |-
  Stops the flowgraph before it starts, unless the radio's address and frequency are both given. With an empty address, gr-iio and gr-soapy would search for a radio.

  Give ID.address, ID.frequency and, for SoapySDR, ID.driver to the radio's blocks. While the frequency is 0 they show 1G, which is never used.

  Address: for a Pluto, ip:HOST or usb:BUS.DEVICE.INTERFACE. For SoapySDR, a device string such as driver=rtlsdr,serial=1.

file_format: 1
