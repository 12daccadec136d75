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
  options: [stream, pdu]
  option_labels: [Byte stream, PDUs]
- id: length_tag
  label: Length tag
  dtype: string
  hide: ${ 'all' if source == 'pdu' else 'none' if length_tag else 'part' }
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

inputs:
- dtype: byte
  hide: ${ source == 'pdu' }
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
    sample_rate=${sample_rate}, link_rate=${link_rate}, tune=${tune})

documentation: |-
  Turns bytes into samples with no preamble, one stream for each transmit antenna. Their rms is 0.2.

  Waveform: the waveform variable, or a preset's name.
  Input: a byte stream is one file, whose end is marked when the stream ends. Each PDU is one message, of any length.
  Length tag: if set, each tagged run of bytes is a message of its own. The last may be shorter than its tag.
  Margin: the least silence before and after the stream. Filters and resamplers lose the ends of a finite stream.
  Time-out: how long a part-filled packet waits for more bytes.
  Fill pauses: while there is nothing to send, send filler frames, or silence between bursts. A radio then never starves, and the receiver keeps its lock. It needs a radio or a Throttle after it.
  Queue limit: a PDU is dropped if more bytes than this would wait, which bounds the delay. Drops are counted on standard error. 0 drops none.
  Sample rate: of the output. It is needed for a Link rate or Tune, and may otherwise be 0.
  Link rate: the waveform's own samples a second, or 0 if that is the Sample rate.
  Tune: the signal's centre above the output's.

  Without Fill pauses, a little silence or filler follows the last packet, to push it through a receiver. A tag moves to the start of the frame or burst that carries its byte.

file_format: 1
