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
  options: [stream, pdu, file]
  option_labels: [Byte stream, PDUs, File]
- id: file
  label: File
  dtype: file_open
  hide: ${ 'none' if source == 'file' else 'all' }
- id: mode
  label: Mode
  dtype: string
  default: ''
  options: ['', bpsk-1/4, bpsk-1/3, bpsk-1/2, qpsk-1/2, qpsk-2/3, qpsk-3/4, 16qam-1/2, 16qam-2/3, 16qam-3/4, 64qam-2/3, 64qam-3/4, 64qam-5/6]
  hide: ${ 'none' if mode else 'part' }
- id: repair
  label: Repair
  dtype: raw
  default: '0'
  hide: ${ 'none' if repair else 'part' }
- id: call_sign
  label: Call sign
  dtype: string
  hide: ${ 'none' if call_sign else 'part' }
- id: length_tag
  label: Length tag
  dtype: string
  hide: ${ 'all' if source != 'stream' else 'none' if length_tag else 'part' }
- id: margin
  label: Margin (samples)
  dtype: int
  default: '4096'
  hide: part
- id: timeout
  label: Time-out (s)
  dtype: real
  default: '0.1'
  hide: ${ 'all' if source == 'pdu' else 'part' }
- id: fill
  label: Fill pauses
  dtype: bool
  default: 'False'
- id: queue_limit
  label: Queue limit (bytes)
  dtype: int
  default: '0'
  hide: ${ 'all' if source != 'pdu' else 'none' if queue_limit else 'part' }

inputs:
- dtype: byte
  hide: ${ source != 'stream' }
- domain: message
  id: pdus
  optional: true
  hide: ${ source != 'pdu' }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.transmitters(waveform) }
  vlen: ${ blindofdm.companion.carriers(waveform) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.packet_encoder(${waveform}, source='${source}', length_tag=${length_tag},
    margin=${margin}, timeout=${timeout}, fill=${fill}, queue_limit=${queue_limit},
    file=${file}, mode=${mode}, repair=${repair}, call_sign=${call_sign})
  callbacks:
  - set_mode(${mode})

documentation: |-
  Cuts bytes into packets, and scrambles, codes, interleaves and maps them. Each output item holds one block's symbols on the used carriers, pilots included, with one output for each transmitter.

  Waveform: the waveform variable, or a preset's name.
  Input: a byte stream is one file. Each PDU is one message.
  File: what to send. In link format 3 it goes with its name, size and hash. A pipe goes as a byte stream.
  Mode: chooses link format 3, in place of the waveform's mode. It can change while the flowgraph runs.
  Repair: in link format 3, the repair packets for each data packet, such as 0.5. For a file it may be 'forever'.
  Call sign: in link format 3, it opens each burst and is repeated each second.
  Length tag: if set, each tagged run of bytes is a message of its own.
  Margin: the least silence before and after the stream. Filters and resamplers lose the ends of a finite stream.
  Time-out: how long a part-filled packet waits for more bytes.
  Fill pauses: while there is nothing to send, send filler frames, or silence between bursts. A radio then never starves, and the receiver keeps its lock. It needs a radio or a Throttle after it.
  Queue limit: a PDU is dropped if more bytes than this would wait, which bounds the delay. Drops are counted on standard error. 0 drops none.

  The Blind OFDM Transmitter is this block and a Framer in one, and can also shape the spectrum.

file_format: 1
