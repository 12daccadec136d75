id: blindofdm_synchroniser
label: Block Synchroniser
category: '[Blind OFDM]/Stages'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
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
- id: segment_blocks
  label: Segment (blocks)
  dtype: int
  default: '128'
- id: longest_segment
  label: Longest (samples)
  dtype: int
  default: '81920'
  hide: part

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.synchroniser(${waveform}, antennas=${antennas}, segment_blocks=${segment_blocks},
    longest_segment=${longest_segment}, sample_rate=${sample_rate}, link_rate=${link_rate},
    tune=${tune})

documentation: |-
  Finds each burst and its block timing from the guard, and passes on only whole blocks of signal, without any DC spur. It cuts them into segments, each marked by a blindofdm_segment tag. It follows the sample clock, and after dropped samples it starts a new burst. In burst framing it passes two more blocks on each side of a burst, and sets the segments' length itself.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  Sample rate: that of the input. It may stay 0 unless a link rate or a tuning is given.
  Link rate: the waveform's own rate, to which the input is converted. 0 takes the sample rate.
  Tune: the signal's centre, in hertz above the input's. It may be negative. Use it to keep the link away from a radio's DC spur.
  Segment: the length of a burst's first segments, on which the first estimates are made.
  Longest: while the timing holds, segments grow to this many samples, which makes the chain faster. With 0 they do not grow, for the least delay.

file_format: 1
