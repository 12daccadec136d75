id: blindofdm_burst_demodulator
label: OFDM Burst Demodulator
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'auto'"
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
- id: piece_blocks
  label: Piece (blocks)
  dtype: int
  default: '0'
  hide: part
- id: verbose
  label: Print
  dtype: bool
  default: 'False'

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- {label: cells, dtype: complex, optional: true}
- {domain: message, id: bursts, optional: true}
- {domain: message, id: summary, optional: true}
- {domain: message, id: soft, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.burst_demodulator(${waveform}, antennas=${antennas}, sample_rate=${sample_rate},
    piece_blocks=${piece_blocks}, verbose=${verbose})

documentation: |-
  Demodulates other people's OFDM, burst by burst, with nothing known beforehand.

  Waveform: 'auto' finds it. A waveform variable, a preset's name or a file's name saves that search.
  Antennas: the number of receive antennas.
  Sample rate: only adds the offset in hertz. 0 is unknown.
  Piece: a long signal comes in pieces of so many blocks, 64 or more, and that is the delay. 0 chooses.
  Print: prints a line for each burst.

  The stream waits while the waveform is sought, so a radio will drop samples meanwhile.

  cells: the equalised data cells of each burst that is not doubtful. The first has the tag blindofdm_burst, with the burst's figures.
  bursts: a PDU for every burst, with those figures and one hard bit in each byte.
  summary: a line of text for every burst.
  soft: a PDU of floats for every burst: each bit's log-likelihood ratio, positive for 1. Beside the figures it has grid, sinr and cells, each as (shape, values).

file_format: 1
