id: blindofdm_wifi_decoder
label: Wi-Fi Decoder
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '20e6'
- id: tune
  label: Tuning offset (Hz)
  dtype: real
  default: '0'
  hide: part
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '20e6'
  hide: part
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
- id: blind
  label: Blind
  dtype: bool
  default: 'False'
- id: keep_failed
  label: Keep failed frames
  dtype: bool
  default: 'False'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: verbose
  label: Print
  dtype: bool
  default: 'False'

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- {label: pcap, dtype: byte, optional: true}
- {domain: message, id: frames, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.wifi_decoder(${sample_rate}, tune=${tune}, bandwidth=${bandwidth},
    frequency=${frequency}, antennas=${antennas}, blind=${blind}, keep_failed=${keep_failed},
    verbose=${verbose})

documentation: |-
  Decodes 802.11a/g, and 802.11n at 20 MHz with one stream, at every rate.

  Sample rate: any that holds the channel.
  Tuning offset: the channel's centre above the input's.
  Bandwidth: 20e6, or 10e6 or 5e6 for a narrow channel, as of 802.11p.
  Frequency: the input's centre, which names the channel in the file. 0 is unknown.
  Blind: uses no training field.
  Keep failed frames: puts out those that fail their check too, marked as such.
  Antennas: the number of receive antennas.
  Print: prints a line for each frame.

  A frame takes a few milliseconds, so on a busy channel a radio will drop samples.

  pcap: the bytes of a file for Wireshark. Connect an unbuffered File Sink.
  frames: a PDU for each MAC frame, with its check sequence, and its rate, time and SNR.

file_format: 1
