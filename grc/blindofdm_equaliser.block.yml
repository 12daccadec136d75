id: blindofdm_equaliser
label: Equaliser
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
- id: method
  label: Method
  dtype: string
  default: mmse
  options: [mmse, zf, block-mmse, block-zf]
  option_labels: [MMSE, Zero forcing, Block MMSE, Block zero forcing]

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }
  vlen: ${ blindofdm.companion.carriers(waveform) }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.transmitters(waveform) }
  vlen: ${ blindofdm.companion.carriers(waveform) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.equaliser(${waveform}, antennas=${antennas}, method=${method})
  callbacks:
  - set_method(${method})

documentation: |-
  Equalises each segment with its blindofdm_channel tag, combining the antennas and separating the transmitters. It gives unbiased symbols, and their quality as a blindofdm_sinr tag. A segment with no channel gives zeros.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  Method: MMSE and zero forcing work on each carrier. The block methods are for zero padding. They invert a whole block, padding included, and so survive a null on a carrier; they are slower. You may also type FILE.py:FUNCTION, or the name of a registered equaliser.

file_format: 1
