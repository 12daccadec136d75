id: blindofdm_lock_light
label: Lock Light
category: '[Blind OFDM]'
flags: [python, need_qt_gui]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- {domain: message, id: lock}

templates:
  imports: from gnuradio import blindofdm
  make: |-
    blindofdm.lock_light()
    self._${id}_win = self.${id}.widget()
    ${ gui_hint() % ('self._%s_win' % id) }

documentation: |-
  A light in a Qt window that shows whether the receiver has a lock. Connect the receiver's lock port.

  GUI Hint: the light's place in the window.

file_format: 1
