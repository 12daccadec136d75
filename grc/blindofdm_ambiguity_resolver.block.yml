id: blindofdm_ambiguity_resolver
label: Ambiguity Resolver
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
- id: search
  label: Search too
  dtype: bool
  default: 'False'

inputs:
- dtype: complex
  multiplicity: ${ antennas }

outputs:
- dtype: complex
  multiplicity: ${ antennas }
  optional: true
- {domain: message, id: status, optional: true}

asserts:
- ${ blindofdm.waveform(waveform).waveform.transmitters <= antennas <= 64 }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.ambiguity_resolver(${waveform}, antennas=${antennas}, search=${search})
  callbacks:
  - set_search(${search})

documentation: |-
  A blind estimate is right only up to a matrix and a delay. This block starts from the blindofdm_estimate tag, fixes those and refines the estimate by putting the symbols on the constellation, and then finds the rotation, the transmitters' order and the frame timing from the pilots.

  It tags each segment with blindofdm_channel and blindofdm_place, and takes the wander of the phase out of the samples.

  Search too: lets the finite-alphabet search offer starting points beside the estimate. The link is then more robust, and depends less on the estimator.

  status: a dictionary of locked, cfo, snr_db, response and position.

file_format: 1
