id: blindofdm_transmitter
label: Blind OFDM Transmitter
category: '[Blind OFDM]'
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
- id: repair_delay
  label: Repair delay (s)
  dtype: real
  default: '0.1'
  hide: ${ 'part' if repair else 'all' }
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
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: link_rate
  label: Link rate
  dtype: real
  default: '0'
  hide: ${ 'none' if link_rate else 'part' }
- id: tune
  label: Tune (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if tune else 'part' }
- id: level
  label: Level (dBFS)
  dtype: real
  default: '0'
  hide: ${ 'none' if level else 'part' }
- id: shaped
  label: Shaped
  dtype: bool
  default: 'True'
  hide: ${ 'part' if shaped else 'none' }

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

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.transmitter(${waveform}, source='${source}', length_tag=${length_tag},
    margin=${margin}, timeout=${timeout}, fill=${fill}, queue_limit=${queue_limit},
    sample_rate=${sample_rate}, link_rate=${link_rate}, tune=${tune}, file=${file},
    mode=${mode}, level=${level}, shaped=${shaped}, repair=${repair},
    repair_delay=${repair_delay}, call_sign=${call_sign})
  callbacks:
  - set_mode(${mode})
  - set_level(${level})
  - set_tune(${tune})

documentation: |-
  Turns bytes into samples with no preamble, one stream for each transmit antenna.

  Waveform: the waveform variable, or a preset's name.
  Input: a byte stream is one file, whose end is marked when the stream ends. Each PDU is one message, of any length.
  File: what to send. In link format 3 it goes with its name, size and hash. A pipe goes as a byte stream.
  Mode: chooses link format 3, in place of the waveform's mode. It can change while the flowgraph runs.
  Repair: in link format 3, the repair packets for each data packet, such as 0.5. For a file it may be 'forever'.
  Repair delay: within which the repair of PDUs or a byte stream follows their packets. It counts samples, at 2 MS/s if no rate is given.
  Call sign: in link format 3, it opens each burst and is repeated each second.
  Length tag: if set, each tagged run of bytes is a message of its own. The last may be shorter than its tag.
  Margin: the least silence before and after the stream. Filters and resamplers lose the ends of a finite stream.
  Time-out: how long a part-filled packet waits for more bytes.
  Fill pauses: while there is nothing to send, send filler frames, or silence between bursts. A radio then never starves, and the receiver keeps its lock. It needs a radio or a Throttle after it.
  Queue limit: a PDU is dropped if more bytes than this would wait, which bounds the delay. Drops are counted on standard error. 0 drops none.
  Sample rate: of the output. It is needed for a Link rate or Tune, and may otherwise be 0.
  Link rate: the waveform's own samples a second, or 0 if that is the Sample rate.
  Tune: the signal's centre above the output's. It can change while the flowgraph runs.
  Level: the rms, from -60 to -9 dB of full scale. Peaks are then limited to under 1, and never clipped. 0 is the usual rms of 0.2. It can change while the flowgraph runs.
  Shaped: in link format 3, a filter keeps the spectrum within the null carriers.

  Without Fill pauses, a little silence or filler follows the last packet, to push it through a receiver. A tag moves to the start of the frame or burst that carries its byte.

file_format: 1
