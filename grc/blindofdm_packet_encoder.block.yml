id: blindofdm_packet_encoder
label: Packet Encoder
category: '[Blind OFDM]/Stages'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: source
  label: Input
  dtype: enum
  default: stream
  options: [stream, pdu]
  option_labels: [Byte stream, PDUs]
- id: length_tag
  label: Length tag
  dtype: string
  hide: ${ 'all' if source == 'pdu' else 'none' if length_tag else 'part' }

inputs:
- dtype: byte
  hide: ${ source == 'pdu' }
- domain: message
  id: pdus
  optional: true
  hide: ${ source != 'pdu' }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.waveform(waveform).waveform.transmitters }
  vlen: ${ len(blindofdm.waveform(waveform).waveform.used_carriers) }

asserts:
- ${ blindofdm.waveform(waveform) }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.packet_encoder(${waveform}, source='${source}', length_tag=${length_tag})

documentation: |-
  Cuts bytes into packets, and scrambles, codes, interleaves and maps them. Each output item holds one block's symbols on the used carriers, pilots included, with one output for each transmitter.

  Input and Length tag are as for the Blind OFDM Transmitter, which is this block and a Framer in one.

file_format: 1
