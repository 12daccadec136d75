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
  multiplicity: ${ blindofdm.waveform(waveform).waveform.transmitters }
  vlen: ${ len(blindofdm.waveform(waveform).waveform.used_carriers) }

outputs:
- dtype: byte
  optional: true
- {domain: message, id: packets, optional: true}
- {domain: message, id: pdus, optional: true}

asserts:
- ${ blindofdm.waveform(waveform) }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.packet_decoder(${waveform}, length_tag=${length_tag})

documentation: |-
  Decodes soft bits, weighted by the blindofdm_sinr tag, and gives the packets that pass their check. Frames start where the blindofdm_place tag says, or else with the first block.

  The outputs are those of the Blind OFDM Receiver.

file_format: 1
