id: blindofdm_channel_estimator
label: Blind Channel Estimator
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
  default: auto
  options: [auto, finite-alphabet, covariance-ml, cp-repetition, cp-block-matrix, grouping, zp-scm, zp-subspace, semi-blind, pilot-ls]
- id: order
  label: Order
  dtype: raw
  default: None
- id: interval
  label: Interval (blocks)
  dtype: int
  default: '65536'
  hide: part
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
  optional: true
- {domain: message, id: estimate, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.channel_estimator(${waveform}, antennas=${antennas}, method=${method},
    order=${order}, interval=${interval}${ '' if options == '{}' else ', **' + options })

documentation: |-
  Turns each blindofdm_covariance tag into a blindofdm_estimate tag. The samples pass unchanged. If the covariance is missing, or is another method's, it averages the samples itself.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas. cp-block-matrix, grouping and semi-blind need more than there are transmitters.
  Method: pick one, or type the name of a registered method. One that is not installed as an entry point needs an Import block for its module.
  Order: the delay of the last tap, counted from the synchroniser's cut. With None, covariance-ml, cp-repetition, zp-scm and zp-subspace take the guard length, and the others estimate it.
  Interval: the blocks between two estimates, if no Covariance Accumulator comes before.
  Options: a dictionary of the method's own, such as {'repetition': 4} or {'window': 40}.

  pilot-ls and semi-blind use the waveform's pilots, and pilot-ls needs one for each tap.

  estimate: a dictionary of taps, response, method, confidence, noise_variance, ambiguity, settings, blocks, effective_blocks, position and end, for display.

file_format: 1
