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
  dtype: string
  default: auto
  options: [auto, finite-alphabet, covariance-ml, cp-repetition, cp-block-matrix, grouping, zp-scm, zp-subspace, semi-blind, pilot-ls]
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0.99'
- id: interval
  label: Interval (blocks)
  dtype: int
  default: '65536'
- id: options
  label: Options
  dtype: raw
  default: '{}'
  hide: ${ 'none' if options else 'part' }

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
    blindofdm.covariance_accumulator(${waveform}, antennas=${antennas}, method=${method},
    forgetting=${forgetting}, interval=${interval}${ '' if options == '{}' else ', **' + options })
  callbacks:
  - set_forgetting(${forgetting})
  - set_interval(${interval})

documentation: |-
  Keeps a running average of the statistic that a channel estimator needs, and puts it on the samples as a blindofdm_covariance tag: on the first segment of each signal, and then at the interval. The samples pass unchanged.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  For method: the estimator's method. Pick one, or type the name of a registered method.
  Forgetting: the weight of each block against the next. 1 forgets nothing.
  Interval: the blocks between two tags, and so between two estimates: 1 or more. The default suits a resolver that refines and tracks. Without refinement, or to watch the estimates, take about 1/(1 - forgetting).
  Options: {'memory': 80} keeps only so many of the latest blocks. Of the estimator's options, only 'window' matters here.

  The average starts again with each burst, and when the block timing moves.

file_format: 1
