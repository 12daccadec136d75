id: blindofdm_pluto_sink
label: Checked Pluto Sink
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
  default: '-30'
- id: buffer_size
  label: Buffer size
  dtype: int
  default: '65536'
  hide: part
- id: drain
  label: Drain
  dtype: bool
  default: 'True'
  hide: ${ 'part' if drain else 'none' }
- id: full_range
  label: Full range
  dtype: bool
  default: 'False'
  hide: ${ 'none' if full_range else 'part' }

inputs:
- dtype: complex

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.radios
  make: >-
    blindofdm.radios.pluto_sink(self, ${uri}, ${frequency}, ${sample_rate}, ${gain},
    ${buffer_size}, ${drain}, ${full_range})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  All that a transmitter needs of an ADALM-PLUTO, through gr-iio. The gain goes up only if the radio takes every setting, and the transmitter is silenced when the program ends. A sample of 1 is half of the converter's range, under every release of GNU Radio.

  URI: ip:HOST or usb:BUS.DEVICE.INTERFACE. The script refuses an empty one, and never searches for a radio.
  Frequency: the centre, in hertz. The script refuses 0.
  Sample rate: the analogue filter follows it. A radio's two directions share it.
  Gain: from -89.75 to 0, which is full power.
  Buffer size: the samples in one transfer. Fewer give less delay, and a late host less slack.
  Drain: adds silence after a burst or the stream's end, so that the last samples leave the radio. The exit status is 1 unless they did. Choose No for an endless stream, which then has less delay.
  Full range: a sample of 1 is all of the converter's range. Choose Yes after a transmitter with a Level, which limits its peaks.

  Frequency and Gain can change while the flowgraph runs. A frequency is tuned and read back at the least gain, which needs an ip: address. If the radio refuses it, the gain stays down until another is accepted.

  The block belongs in the top flowgraph.

file_format: 1
