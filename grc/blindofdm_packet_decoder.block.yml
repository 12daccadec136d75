id: blindofdm_packet_decoder
label: Packet Decoder
category: '[Blind OFDM]/Stages'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: length_tag
  label: Length tag
  dtype: string
  hide: ${ 'none' if length_tag else 'part' }

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.transmitters(waveform) }
  vlen: ${ blindofdm.companion.carriers(waveform) }

outputs:
- dtype: byte
  optional: true
- {domain: message, id: packets, optional: true}
- {domain: message, id: pdus, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.packet_decoder(${waveform}, length_tag=${length_tag})

documentation: |-
  Decodes soft bits, weighted by the blindofdm_sinr tag, and gives the packets that pass their check. Frames start where the blindofdm_place tag says, or else with the first block. In burst framing, each burst's header gives its length.

  Waveform: the waveform variable, or a preset's name.
  Length tag: if set, a tag of this name gives the length of each payload on the byte output.

  The outputs are those of the Blind OFDM Receiver.

file_format: 1
