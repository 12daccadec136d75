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
  dtype: enum
  default: auto
  options: [auto, finite-alphabet, cp-repetition, cp-block-matrix, grouping, zp-scm, zp-subspace, semi-blind, pilot-ls]
- id: order
  label: Order
  dtype: raw
  default: None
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
  optional: true
- {domain: message, id: estimate, optional: true}

asserts:
- ${ blindofdm.waveform(waveform) }
- ${ 1 <= antennas <= 64 }
- ${ order is None or 0 <= order <= blindofdm.waveform(waveform).waveform.guard_length }
- ${ antennas > blindofdm.waveform(waveform).waveform.transmitters or method not in ('cp-block-matrix', 'grouping', 'semi-blind') }
- ${ blindofdm.waveform(waveform).waveform.guard == 'cp' or method not in ('cp-repetition', 'cp-block-matrix', 'semi-blind') }
- ${ blindofdm.waveform(waveform).waveform.guard == 'zp' or method not in ('zp-scm', 'zp-subspace') }
- ${ isinstance(options, dict) }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.channel_estimator(${waveform}, antennas=${antennas}, method='${method}',
    order=${order}${ '' if options == '{}' else ', **' + options })

documentation: |-
  Estimates the channel from each segment's blindofdm_covariance tag, and puts it there as a blindofdm_estimate tag. The samples pass unchanged. If the covariance is missing, or is another method's, it averages the samples itself.

  Order: the delay of the last tap, counted from the synchroniser's cut. None estimates it.
  Options: a dictionary of the method's own, such as {'repetition': 4} or {'window': 40}.

  pilot-ls and semi-blind use the waveform's pilots, and pilot-ls needs one for each tap.

  estimate: a dictionary of taps, response, method, confidence, noise_variance, ambiguity, settings and position, for display.

file_format: 1
