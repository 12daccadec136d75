id: blindofdm_station
label: Blind OFDM Station
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: address
  label: Address
  dtype: int
  default: '1'
- id: peer
  label: Peer
  dtype: int
  default: '2'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 2e6
- id: latency
  label: Latency (s)
  dtype: real
  default: '0.04'
- id: duplex
  label: Two frequencies
  dtype: bool
  default: 'False'
- id: ip
  label: IP traffic
  dtype: bool
  default: 'False'
- id: call_sign
  label: Call sign
  dtype: string
  hide: ${ 'none' if call_sign else 'part' }

inputs:
- {label: heard, dtype: complex}
- {domain: message, id: pdus, optional: true}

outputs:
- {label: send, dtype: complex}
- {domain: message, id: delivered, optional: true}
- {domain: message, id: status, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.station(${waveform}, address=${address}, peer=${peer}, sample_rate=${sample_rate},
    latency=${latency}, duplex=${duplex}, ip=${ip}, call_sign=${call_sign})

documentation: |-
  One end of a two-way link, which repeats what is lost and chooses its own mode. Messages arrive once and in order. Nothing is encrypted or authenticated. Wire a radio's source to its input, and its output to the radio's sink.

  Waveform: the waveform variable, or a preset's name, with one transmitter. Its modulation, code and packet size are not used.
  Address, Peer: this station's and the other's, each from 0 to 65535.
  Sample rate: the radio's. Every timer counts samples.
  Latency: about the time from this block to the other station's. The output begins with silence for two thirds of it, which fills the radio's buffers. Give the radio buffers of a sixth of it.
  Two frequencies: No takes turns on one. Yes sends while it receives.
  IP traffic: drops large PDUs once the queue or two turns are nearly full, since TCP fills any queue.
  Call sign: sent in the clear, once a second.

  pdus: messages for the peer, of up to 65535 bytes. One that finds the queue full is dropped, and counted in the status.
  delivered: messages from any station, with its address as source.
  status: four times a second, a dictionary with state, snr_db, reported_snr_db, mode, send_rate, receive_rate, repeats, dropped and more, and the status line as text.

file_format: 1
