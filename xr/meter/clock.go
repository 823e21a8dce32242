package meter

import "time"

const (
	// A change in transit time may be a timestamp jump if it exceeds the
	// recent jitter by minStep, or by minTalkspurtStep where speech resumes.
	minStep          = 250 * time.Millisecond
	minTalkspurtStep = 20 * time.Millisecond
	// maxSpike is the longest that a network is believed to hold a packet.
	maxSpike = 10 * time.Second
	// stepPackets are watched to tell a jump from a delay spike.
	stepPackets = 8
	// maxPacketTime is the longest that RFC 3551 §4.2 asks a receiver to accept.
	maxPacketTime = 200 * time.Millisecond
	// usualPacketTime is RFC 3551's default.
	usualPacketTime = 20 * time.Millisecond
	// maxByteTime is how long a byte lasts at 2 kbit/s. Telephone codecs need more.
	maxByteTime = 4 * time.Millisecond
)

// clock turns RTP timestamps into media time: when a packet would have arrived
// had it been as quick as the first. A packet's transit time is its arrival
// less its media time. Across a timestamp jump, media time follows arrivals.
// It runs at our pace, even if the sender's clock does not.
type clock struct {
	// These describe the timed packet with the highest sequence number.
	seq            int64
	media, transit time.Duration
	timestamp      uint32
	rate           uint32

	// anchored is the first sequence number after the latest jump.
	anchored int64
	// packetTime is 0 for video, and until it is known. lastSpacing is the
	// latest candidate for it.
	packetTime, lastSpacing time.Duration
	// The packet time was formerMS, unless that is 0, before sequence number changed.
	changed  int64
	formerMS uint8
	// paused is true if untimed packets have come since the last timed one.
	paused bool
	// suppresses is true once the sender has left out a silence without
	// breaking its numbers.
	suppresses bool
	// adrift is true from Restore until the next timed packet.
	adrift bool
	skew   skew
	// held are a packet whose transit time is out of line, and its successors.
	held []packet
}

// reads reports whether p's timestamp can be compared with earlier ones.
func (c *clock) reads(p *packet) bool {
	return p.clockRate != 0 && p.clockRate == c.rate && !c.adrift
}

// stamped returns how far p is ahead of the clock, going by its timestamp alone.
func (c *clock) stamped(p *packet) time.Duration {
	return time.Duration(int32(p.timestamp-c.timestamp)) * time.Second / time.Duration(c.rate)
}

func (c *clock) mediaTime(p *packet) time.Duration {
	return c.media + c.skew.correct(c.stamped(p))
}

func (c *clock) transitOf(p *packet) time.Duration {
	return p.arrival - c.mediaTime(p)
}

// renumber prepares for a sequence that starts at seq.
func (c *clock) renumber(seq int64) {
	c.seq, c.anchored, c.paused = seq-1, seq-reorderWindow, true
	c.formerMS = 0
}

// packetTimeAt returns the packet time that held for a recent sequence number.
func (c *clock) packetTimeAt(seq int64) time.Duration {
	if seq < c.changed && c.formerMS != 0 {
		return time.Duration(c.formerMS) * time.Millisecond
	}
	return c.packetTime
}

func (c *clock) holdsBelow(seq int64) bool {
	for i := range c.held {
		if c.held[i].seq < seq {
			return true
		}
	}
	return false
}

// timePacket measures the delay of a packet, now or once it is understood.
func (s *Stream) timePacket(p *packet) {
	c := &s.clock
	if len(c.held) > 0 && !c.reads(p) {
		s.resolveStep()
	}
	if len(c.held) == 0 && !s.isStep(p) {
		s.measureDelay(p)
		return
	}
	if c.held == nil {
		c.held = make([]packet, 0, stepPackets)
	}
	if c.held = append(c.held, *p); len(c.held) == stepPackets {
		s.resolveStep()
	}
}

// skipPacket takes a packet whose timestamp says nothing about when it was sent.
func (s *Stream) skipPacket(p *packet) {
	c := &s.clock
	if p.flags&silence != 0 {
		c.suppresses = true
		if len(c.held) > 0 { // the next talkspurt may begin with a step of its own
			s.resolveStep()
		}
	}
	c.paused = true
}

// followsSilence reports whether more media time has passed before p than the
// packets since the last would fill.
func (c *clock) followsSilence(p *packet, media time.Duration) bool {
	return c.packetTime > 0 && media-c.media > time.Duration(p.seq-c.seq+1)*c.packetTime
}

// isStep reports whether p's transit time is so far out of line that only the
// packets after it can tell why.
func (s *Stream) isStep(p *packet) bool {
	c := &s.clock
	if !c.reads(p) || p.seq < c.seq {
		return false
	}
	media := c.mediaTime(p)
	limit := minStep
	if !p.video && (p.flags&marker != 0 || c.paused || c.followsSilence(p, media)) {
		limit = minTalkspurtStep
	}
	limit += 4 * time.Duration(s.jitter.current)
	transit, floor := p.arrival-media, s.buffer.floor
	// The next packets of video are of the same frame, and would tell nothing.
	late := !p.video && transit > max(c.transit, floor)+limit
	return (late || transit < min(c.transit, floor)-limit) && !s.isJump(p, media)
}

// isJump reports whether p's timestamp cannot be explained by the network.
func (s *Stream) isJump(p *packet, media time.Duration) bool {
	c := &s.clock
	transit, floor := p.arrival-media, s.buffer.floor
	if (transit - c.transit).Abs() > maxSpike {
		return true
	}
	// Audio timestamps rise with sequence numbers. If they do not, and it was
	// not the previous one that was out of line, the sender has set them back.
	// A slip of one packet is left as the jitter that any receiver will report.
	setBack := media == c.media || media < c.media-c.packetTime
	return setBack && !p.video && p.seq > c.seq && (transit-floor).Abs() > (c.transit-floor).Abs()
}

// resolveStep measures the held packets.
func (s *Stream) resolveStep() {
	c := &s.clock
	held := c.held
	c.held = c.held[:0]
	if c.isSpike(held) {
		s.measureDelay(&held[0])
	} else {
		s.anchor(&held[0])
	}
	for i := 1; i < len(held); i++ {
		s.measureDelay(&held[i])
	}
}

// isSpike reports whether the network caused the step in the first packet's
// transit time. If so, those of the rest head back to where they were as the
// queue drains; after a timestamp jump they stay.
func (c *clock) isSpike(held []packet) bool {
	first, newest := &held[0], &held[0]
	step := c.transitOf(first) - c.transit
	returned := 0
	for i := range held {
		if (c.transitOf(&held[i]) - c.transit).Abs() < step.Abs()/2 {
			returned++
		}
		if held[i].seq > newest.seq {
			newest = &held[i]
		}
	}
	left := c.transitOf(newest) - c.transit
	span := c.mediaTime(newest) - c.mediaTime(first)
	draining := span > 0 && left.Abs() < step-span/2
	return draining || 2*returned >= len(held)
}

// anchor takes p to be on time. If it was not, the packets after it seem early,
// which does them no harm.
func (s *Stream) anchor(p *packet) {
	c := &s.clock
	if c.rate != 0 && !c.adrift {
		s.counts.jumps++
		c.anchored = p.seq
	}
	c.rate, c.adrift = p.clockRate, false
	c.skew.jump()
	s.jitter.lastTransit = s.buffer.floor
	s.follow(p, p.arrival-s.buffer.floor)
	s.play(p, c.media)
}

// measureDelay passes p's transit time to all that depends on it.
func (s *Stream) measureDelay(p *packet) {
	c := &s.clock
	var media time.Duration
	if c.reads(p) {
		media = c.mediaTime(p)
	}
	newest := p.seq > c.seq
	if !c.reads(p) || p.seq < c.anchored || s.isJump(p, media) {
		if newest || c.rate == 0 || c.adrift {
			s.anchor(p)
		}
		return
	}
	switch {
	case newest && p.video:
		s.follow(p, media)
	case newest:
		s.followAudio(p, media)
		media = c.media
	}
	s.measureTransit(p, media)
}

// measureTransit takes a packet whose media time is settled.
func (s *Stream) measureTransit(p *packet, media time.Duration) {
	difference := s.jitter.add(p.arrival - media)
	s.interval.differences.add(difference)
	s.history.bookJitter(media, s.jitter.current)
	s.play(p, media)
}

// follow makes p the packet that later timestamps are compared with.
func (s *Stream) follow(p *packet, media time.Duration) {
	c := &s.clock
	c.seq, c.timestamp, c.paused = p.seq, p.timestamp, false
	c.media, c.transit = media, p.arrival-media
}

// followAudio is follow, having learnt what it can from p. That may revise p's media time.
func (s *Stream) followAudio(p *packet, media time.Duration) {
	c := &s.clock
	stamped := c.stamped(p)
	if !c.paused {
		c.suppresses = c.suppresses || p.seq == c.seq+1 && c.followsSilence(p, media)
		c.learnPacketTime(p, stamped)
	}
	s.stepTo(p, media, stamped)
}

// stepTo follows p, which is stamped so far ahead, and learns from that step how the sender's clock runs.
func (s *Stream) stepTo(p *packet, media, stamped time.Duration) {
	elapsed := p.arrival - s.clock.media - s.clock.transit
	s.follow(p, media)
	s.learnSkew(leg{ours: float32(elapsed) * 1e-9, theirs: float32(stamped) * 1e-9})
}

// learnPacketTime adopts a spacing that it sees twice in a row, so that a
// short silence is not taken for one. Nor is a spacing that the packet is too
// small to fill: that is of silence descriptors which we did not recognise.
func (c *clock) learnPacketTime(p *packet, spacing time.Duration) {
	if n := p.seq - c.seq; n > 1 {
		spacing /= time.Duration(n)
	}
	spacing = c.skew.packetTime(spacing)
	tooSmall := p.size > 0 && spacing > time.Duration(p.size)*maxByteTime
	if tooSmall || spacing <= 0 || spacing > maxPacketTime {
		return
	}
	if c.packetTime == 0 || spacing == c.lastSpacing && spacing != c.packetTime {
		c.changed, c.formerMS = p.seq, uint8(c.packetTime/time.Millisecond)
		c.packetTime = spacing
	}
	c.lastSpacing = spacing
}
