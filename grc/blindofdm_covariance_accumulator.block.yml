id: blindofdm_covariance_accumulator
label: Covariance Accumulator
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
  label: For method
  dtype: enum
  default: auto
  options: [auto, finite-alphabet, cp-repetition, cp-block-matrix, grouping, zp-scm, zp-subspace, semi-blind, pilot-ls]
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0.99'
- id: options
  label: Options
  dtype: raw
  default: '{}'
  hide: ${ 'none' if options else 'part' }

inputs:
- dtype: complex
  multiplicity: ${ antennas }

outputs:
- dtype: complex
  multiplicity: ${ antennas }

asserts:
- ${ blindofdm.waveform(waveform) }
- ${ 1 <= antennas <= 64 }
- ${ 0 < forgetting <= 1 }
- ${ blindofdm.waveform(waveform).waveform.guard == 'cp' or method not in ('cp-repetition', 'cp-block-matrix', 'semi-blind') }
- ${ blindofdm.waveform(waveform).waveform.guard == 'zp' or method not in ('zp-scm', 'zp-subspace') }
- ${ isinstance(options, dict) }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.covariance_accumulator(${waveform}, antennas=${antennas}, method='${method}',
    forgetting=${forgetting}${ '' if options == '{}' else ', **' + options })
  callbacks:
  - set_forgetting(${forgetting})

documentation: |-
  Keeps a running average of the statistic that a channel estimator needs, and puts it on each segment as a blindofdm_covariance tag. The samples pass unchanged.

  Forgetting: the weight of each block against the next. 1 forgets nothing.
  Options: the estimator's, of which only 'window' matters here.

  The average starts again with each burst, and when the block timing moves.

file_format: 1
