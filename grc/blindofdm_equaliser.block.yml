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
  dtype: enum
  default: mmse
  options: [mmse, zf]
  option_labels: [MMSE, Zero forcing]

inputs:
- dtype: complex
  multiplicity: ${ antennas }
  vlen: ${ len(blindofdm.waveform(waveform).waveform.used_carriers) }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.waveform(waveform).waveform.transmitters }
  vlen: ${ len(blindofdm.waveform(waveform).waveform.used_carriers) }

asserts:
- ${ blindofdm.waveform(waveform).waveform.transmitters <= antennas <= 64 }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.equaliser(${waveform}, antennas=${antennas}, method='${method}')
  callbacks:
  - set_method('${method}')

documentation: |-
  Equalises each carrier with the segment's blindofdm_channel tag, combining the antennas and separating the transmitters. It gives unbiased symbols, and their quality as a blindofdm_sinr tag.

  A segment with no channel gives zeros.

file_format: 1
