id: blindofdm_station_panel
label: Station Panel
category: '[Blind OFDM]'
flags: [python, need_qt_gui]

parameters:
- id: label
  label: Label
  dtype: string
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- {domain: message, id: status}

templates:
  imports: from gnuradio import blindofdm
  make: |-
    blindofdm.station_panel(${label})
    self._${id}_win = self.${id}.widget()
    ${ gui_hint() % ('self._%s_win' % id) }

documentation: |-
  Shows a station's link in a Qt window: the other end, the SNR both ways, the mode, the rates and the repeats. Connect the station's status port.

  Label: the panel's title.
  GUI Hint: its place in the window.

file_format: 1
