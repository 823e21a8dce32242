package meter

// readPayload notes in p, and in s, what a packet's payload and its size tell.
func (s *Stream) readPayload(p *packet, o *Observation, kind kind, encrypted bool) {
	var head []byte
	if !encrypted {
		head = o.Payload[:min(len(o.Payload), HeadBytes)]
	}
	silent := isDescriptor(kind, int(o.Size), encrypted, head)
	switch kind {
	case telephoneEvent: // its timestamp is that of the event's start
		p.clockRate = 0
	case comfortNoise:
		silent = true
		s.levels.addComfortNoise(head)
	case muLaw, aLaw:
		if o.Sequence%SampleEvery == 0 && len(o.Payload) >= fewestSamples {
			samples := o.Payload[:min(len(o.Payload), SampleBytes)]
			s.contents.add(samples, kind, s.levels.add(samples, kind))
		}
	case amr, amrWB:
		if !encrypted {
			s.modes.add(kind, int(o.Size), s.clock.packetTime)
		}
	case opusCodec:
		layer := readSILK(head)
		s.redundancy.add(layer)
		// In a pause, Opus describes the noise every 400 ms with an ordinary frame.
		silent = silent || layer.present && !layer.voice && p.arrival-s.now > maxPacketTime
	case h264:
		p.flags |= h264Flags(head)
		s.history.readFrames()
	case vp8:
		p.flags |= vp8Flags(head)
		s.history.readFrames()
	}
	if silent { // nobody hears it come late, and some senders' clocks stand still meanwhile
		p.clockRate = 0
		p.flags |= silence
	}
}
