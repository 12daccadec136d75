id: blindofdm_error_rate
label: Error Rate Counter
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: window
  label: Window (packets)
  dtype: int
  default: '100'
- id: verbose
  label: Print at the end
  dtype: bool
  default: 'False'

inputs:
- {domain: message, id: packets}
- {domain: message, id: status, optional: true}

outputs:
- {domain: message, id: rate, optional: true}

asserts:
- ${ 1 <= window <= 2 ** 20 }

templates:
  imports: from gnuradio import blindofdm
  make: blindofdm.error_rate(window=${window}, verbose=${verbose})

documentation: |-
  Counts lost packets from the numbers on those that arrive, so it needs no copy of what was sent. It also takes PDUs with the packet_num of GNU Radio's OFDM Receiver.

  A loss shows only when a later packet comes. With the receiver's status connected, the recent rate reads 1 from the moment that the lock is lost.

  rate: a dictionary of packets_ok, packets_lost, error_rate, and recent_error_rate over the window.

file_format: 1
