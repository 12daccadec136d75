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
- id: segment_blocks
  label: Segment (blocks)
  dtype: int
  default: '128'

inputs:
- dtype: complex
  multiplicity: ${ antennas }

outputs:
- dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ blindofdm.waveform(waveform) }
- ${ 1 <= antennas <= 64 }
- ${ 32 <= segment_blocks <= 256 }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.synchroniser(${waveform}, antennas=${antennas}, segment_blocks=${segment_blocks})

documentation: |-
  Finds each burst and its block timing from the guard, and passes on only whole blocks of signal, without any DC spur.

  It cuts them into segments, each marked by a blindofdm_segment tag. Every later stage makes one estimate for each segment, so the channel must be nearly steady over one.

file_format: 1
