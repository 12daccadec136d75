id: blindofdm_dvbt_decoder
label: DVB-T Decoder
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
- id: tune
  label: Tuning offset (Hz)
  dtype: real
  default: '0'
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: verbose
  label: Print
  dtype: bool
  default: 'False'

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- {label: ts, dtype: byte, optional: true}
- {domain: message, id: status, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.dvbt_decoder(${sample_rate}, tune=${tune}, bandwidth=${bandwidth},
    antennas=${antennas}, verbose=${verbose})

documentation: |-
  Decodes DVB-T. It finds the mode, guard, constellation, code rate and channel width by itself.

  Sample rate: needed only for the next two. 0 is unknown.
  Tuning offset: the channel's centre above the input's.
  Bandwidth: the channel's, such as 8e6 or 333e3, to filter out its neighbours. 0 finds it.
  Antennas: the number of receive antennas.
  Print: prints a line when the lock comes or goes.

  ts: the transport stream. A packet that is beyond correction has its transport error indicator set.
  status: a dictionary with the signal's parameters, its SNR, and the packets so far.

file_format: 1
