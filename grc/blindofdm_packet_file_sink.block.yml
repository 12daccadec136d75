id: blindofdm_packet_file_sink
label: Packet File Sink
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: path
  label: File
  dtype: file_save

inputs:
- {domain: message, id: packets}

asserts:
- ${ blindofdm.waveform(waveform) }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import blindofdm
  make: blindofdm.packet_file_sink(${waveform}, ${path})

documentation: |-
  Writes each packet of the first transfer that it sees at its own offset of a file. A lost packet leaves zeros, and the gaps are logged when the flowgraph stops.

  An existing file is replaced only when the first packet comes.

file_format: 1
