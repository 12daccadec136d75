id: blindofdm_aiming_panel
label: Aiming Panel
category: '[Blind OFDM]'
flags: [show_id, python]

parameters:
- id: full_scale
  label: Full scale
  dtype: real
  default: '1'

inputs:
- dtype: complex
- {domain: message, id: packets}
- {domain: message, id: status}

outputs:
- {domain: message, id: freq, optional: true}
- {domain: message, id: blank, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: |-
    from gnuradio import blindofdm
    import gnuradio.blindofdm.aiming
  make: blindofdm.aiming.aiming_panel(full_scale=${full_scale})

documentation: |-
  What you need to aim an antenna: lights for lock and clipping, the SNR, the offset, packet counts, what is being removed or why nothing decodes, and the radio's frequency and gain. Connect the radio's samples, and the receiver's packets and status. Give the receiver its sample rate.

  Full scale: the value of I or Q at which the radio clips. It is 1 for gr-iio's complex source, and by SoapySDR's convention.

  freq: the frequency that the radio has taken, for a QT GUI Frequency Sink.
  blank: symbols of 0 while there is no lock, so that a QT GUI Constellation Sink does not keep the old ones.

  Show it with a Python Snippet of the section "Main - After Init":
  self.top_layout.addWidget(self.ID.widget(self.RECEIVER, self.SOURCE.controls))
  That is for a Checked Pluto Source. For a Checked Soapy Source, the controls are blindofdm.aiming.SoapyControls(self.SOURCE, self.RADIO). For gr-iio's own source they are blindofdm.aiming.PlutoControls(self.SOURCE, self.RADIO, GAIN).

file_format: 1
