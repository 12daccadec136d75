id: blindofdm_pluto_setup
label: Pluto Setup
category: '[Blind OFDM]'
flags: [show_id, python]

parameters:
- id: outcome
  label: Exit status
  dtype: raw
  default: outcome
- id: radio
  label: Radio
  dtype: raw
  default: radio
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
- id: tx_gain
  label: Transmit gain (dB)
  dtype: raw
  default: None
- id: rx_gain
  label: Receive gain (dB)
  dtype: raw
  default: None

value: ${ None }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.radios
  var_make: >-
    self.${id} = ${id} = blindofdm.radios.PlutoSetup(${outcome}, ${radio}, ${sample_rate},
    ${tx_gain}, ${rx_gain})

documentation: |-
  For gr-iio's own blocks. Checked Pluto Source and Checked Pluto Sink do all this by themselves.

  gr-iio only warns when a radio refuses a setting. This block tunes the Pluto first, through pyadi-iio, and ends the program unless the radio takes every setting. At the end it silences the transmitter.

  Exit status: the ID of an Exit Status block.
  Radio: the ID of a Radio Address block.
  Sample rate: that of gr-iio's blocks. The analogue filters follow it.
  Transmit gain: from -89.75 to 0, or None if the flowgraph does not transmit.
  Receive gain: about 0 to 70, or None if it does not receive.

  Give the PlutoSDR Sink an attenuation of 89.75. In a Python Snippet of the section "Main - After Init", self.ID.confirm(self.SINK, self.DRAIN) reads the settings back and only then raises the gain.

file_format: 1
