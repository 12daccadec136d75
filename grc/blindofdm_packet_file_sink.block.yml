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
- {domain: message, id: packets, optional: true}
- {domain: message, id: pdus, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: blindofdm.packet_file_sink(${waveform}, ${path})

documentation: |-
  Writes each packet of the first transfer that it sees at its own offset of a file. A lost packet leaves zeros, and the gaps are logged when the flowgraph stops.

  Waveform: the waveform variable, or a preset's name.
  File: what to write, - for standard output, or a folder for every file under its sender's name. It is replaced in one step, when it is whole or the flowgraph stops. It stays as it was if nothing comes or writing fails. If it holds data, a transfer that is not whole goes to FILE.partial. A file that the flowgraph reads is refused.

  A file of link format 3 is whole when its hash matches. Until then it is kept as FILE.*.partial, and a later run completes it.

  pdus: in place of packets, whole messages, which are written end to end.

file_format: 1
