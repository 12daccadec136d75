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
- id: refine
  label: Refine
  dtype: bool
  default: 'True'
- id: search
  label: Search too
  dtype: bool
  default: 'False'
  hide: ${ 'none' if refine else 'all' }

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }
  optional: true
- {domain: message, id: status, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.ambiguity_resolver(${waveform}, antennas=${antennas}, search=${search},
    refine=${refine})
  callbacks:
  - set_search(${search})
  - set_refine(${refine})

documentation: |-
  A blind estimate is right only up to a matrix and a delay. This block locks on the blindofdm_estimate tag, finds the frame timing from the pilots or a burst's header, and then tracks the signal from block to block. It tags each segment with blindofdm_channel and blindofdm_place, and takes what is left of the offset and the phase out of the samples.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  Refine: on, the constellation improves the estimate, and the tracker follows fading. If the estimate decodes nothing, or the lock is lost later, the constellation's own search takes over. Off, each estimate equalises the blocks that it covers and is held until the next, and the pilots alone fix its ambiguity; set the Covariance Accumulator's interval to suit the channel. Burst framing needs it on.
  Search too: the constellation's search comes first, and needs no estimate. In burst framing it always does.

  status: a dictionary of locked, decoding, cfo, snr_db, response, method, instead_of, cfo_method, refined, position and end. It is locked while the pilots or the header are right, and decoding while packets pass too. method names what gave the lock. If that is not the estimate's method, instead_of names that one, and standard error tells.

file_format: 1
