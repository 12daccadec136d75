id: blindofdm_cfo_estimator
label: CFO Estimator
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
  options: [auto, prefix, null-carriers, esprit, esprit-ls, esprit-sls, covariance]
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0.99'
- id: window
  label: Window
  dtype: int
  default: '0'
  hide: ${ 'none' if method.startswith(('esprit', 'covariance')) else 'all' }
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
    blindofdm.cfo_estimator(${waveform}, antennas=${antennas}, method=${method},
    forgetting=${forgetting}, window=${window}, interval=${interval}, options=${options})
  callbacks:
  - set_forgetting(${forgetting})

documentation: |-
  Estimates the carrier offset of whole blocks, in carrier spacings, and puts it on the samples as a blindofdm_cfo tag: on the first segment of each signal, and then at the interval. The samples pass unchanged. The Ambiguity Resolver follows the offset in between.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  Method: prefix, the ESPRITs and covariance need a cyclic prefix. All but auto and prefix need null carriers. You may also type FILE.py:FUNCTION, or the name of a registered method.
  Forgetting: the weight of each block against the next.
  Window: the length of the subspace methods' snapshot. 0 lets the method choose.
  Interval: the blocks between two estimates.
  Options: a dictionary of a registered method's own.

  estimate: a dictionary of cfo, error, method, position and end, for display.

file_format: 1
