package meter

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

var (
	narrowband = Format{Name: "AMR", ClockRate: 8000}
	wideband   = Format{Name: "amr-wb", ClockRate: 16000}
	g729b      = Format{Name: "G729", ClockRate: 8000}
)

func encrypted(f Format) Format {
	f.Encrypted = true
	return f
}

func resize(size uint16, packets ...*sent) []*sent {
	for _, p := range packets {
		p.Size = size
	}
	return packets
}

func TestPaused(t *testing.T) {
	g723, evs, efr := Format{Name: "G723", ClockRate: 8000}, Format{Name: "EVS", ClockRate: 16000}, Format{Name: "GSM-EFR", ClockRate: 8000}
	efrDescriptor := []byte{0xc0, 0, 0, 0, 0, 0, 0x6f, 0xff, 0xff, 0x80, 0, 0, 0x3b, 0xff, 0xff, 0xe0}
	for _, c := range []struct {
		format         Format
		head           []byte
		paused, speech []uint16
	}{
		{pcmu, nil, nil, []uint16{2, 7, 160}},
		{noise, nil, []uint16{1, 11}, nil},
		{encrypted(noise), nil, []uint16{11}, nil},
		{event, nil, nil, []uint16{4}},
		{narrowband, nil, []uint16{2, 7, 8}, []uint16{0, 14, 32, 33}},
		{wideband, nil, []uint16{7}, []uint16{18, 19, 33, 62}},
		{encrypted(narrowband), nil, []uint16{7 + 4, 7 + 10}, []uint16{14 + 4, 14 + 10}},
		{encrypted(wideband), nil, []uint16{7 + 4, 7 + 10}, []uint16{18 + 4, 33 + 10}},
		{g729b, nil, []uint16{2, 12, 22}, []uint16{10, 20, 60}},
		{encrypted(g729b), nil, []uint16{2 + 10, 12 + 10}, []uint16{20 + 4, 20 + 10, 20 + 16}},
		{g723, nil, []uint16{4}, []uint16{20, 24}},
		{encrypted(g723), nil, []uint16{4 + 10, 4 + 16}, []uint16{20 + 4}},
		{evs, []byte{0x44}, []uint16{6}, []uint16{7, 18, 33}},
		{evs, []byte{0xff}, []uint16{7, 8}, []uint16{9, 34}},
		{evs, []byte{0x0c}, []uint16{8}, []uint16{7}},
		{encrypted(evs), nil, []uint16{6 + 10}, []uint16{7 + 10}},
		{efr, efrDescriptor, []uint16{31}, nil},
		{efr, bytes.Repeat(muLawTone, 2), nil, []uint16{31}},
		{encrypted(efr), efrDescriptor, nil, []uint16{41}},
		{opus, nil, []uint16{1, 2}, []uint16{3, 15, 80}},
		{encrypted(opus), nil, []uint16{1 + 10}, []uint16{15 + 4}},
		{Format{ClockRate: 16000}, nil, []uint16{1, 2, 6, 7}, []uint16{4, 10, 33}},
		{Format{ClockRate: 90000, Video: true}, nil, nil, []uint16{7}},
	} {
		call, s := newCall(), New(fixed)
		call.format = c.format
		check := func(sizes []uint16, want bool) {
			for _, size := range sizes {
				resize(size, call.talk(1)...)[0].Payload = c.head
				equal(t, fmt.Sprintf("%v, %d bytes from %x", c.format, size, c.head), call.deliver(s).Tally().Paused, want)
				equal(t, "once restored", restored(t, s).Tally().Paused, want)
			}
		}
		check(c.paused, true)
		check(c.speech, false)
	}
}

func TestOpusNoiseUpdateIsAPause(t *testing.T) {
	c, s := newCall(), New(fixed)
	c.format = opus
	const voiced, unvoiced = 0x80, 0x00
	for _, step := range []struct {
		after  time.Duration
		flags  byte
		paused bool
	}{{0, voiced, false}, {0, unvoiced, false}, {400 * ms, unvoiced, true}, {400 * ms, voiced, false}} {
		c.wait(step.after)
		c.talk(1)[0].Payload = []byte{9 << 3, step.flags}
		equal(t, fmt.Sprint(step), c.deliver(s).Tally().Paused, step.paused)
	}
}

// suppressor is a sender that leaves out its silences.
type suppressor struct {
	format Format
	// speech and descriptor are sizes. Without a descriptor nothing is sent in a pause.
	speech, descriptor uint16
	every              time.Duration
}

var suppressors = map[string]suppressor{
	"AMR":                     {narrowband, 32, 7, 160 * ms},
	"AMR-WB":                  {wideband, 33, 7, 160 * ms},
	"AMR-WB without its name": {Format{ClockRate: 16000}, 33, 7, 160 * ms},
	"AMR-WB under AES-GCM":    {encrypted(wideband), 33 + 16, 7 + 16, 160 * ms},
	"G.729B":                  {g729b, 20, 2, 100 * ms},
	"Opus":                    {opus, 80, 1, 400 * ms},
	"comfort noise":           {pcmu, 160, 1, 200 * ms},
	"one comfort noise":       {pcmu, 160, 1, time.Hour},
	"nothing in a pause":      {pcmu, 160, 0, time.Hour},
}

func (u suppressor) talk(c *call, n int) { resize(u.speech, c.talk(n)...)[0].Marker = true }

func (u suppressor) pause(c *call, length time.Duration) {
	format := u.format
	if format == pcmu {
		format = noise
	}
	for ; length > 0; length -= u.every {
		if u.descriptor > 0 {
			resize(u.descriptor, c.send(format, c.timestamp))
		}
		c.wait(min(u.every, length))
	}
}

// converse makes a minute or so of talkspurts and pauses.
func (u suppressor) converse(random *rand.Rand) *call {
	c := newCall()
	c.format = u.format
	for range 12 {
		u.talk(c, 20+random.IntN(100))
		u.pause(c, time.Duration(20+random.IntN(300))*20*ms)
	}
	return c
}

func TestOutageAmidSilenceSuppression(t *testing.T) {
	for name, u := range suppressors {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(100) {
				random := rand.New(rand.NewPCG(seed, 4))
				c := u.converse(random)
				u.talk(c, 10)
				all := len(c.packets)
				from := 125 + random.IntN(all-200) // after the first pause
				to := min(from+1+random.IntN(300), all-1)
				c.packets = append(c.packets[:from], c.packets[to:]...)
				s := c.stats(fixed)
				checkClean(t, s, tally{Received: int64(all - to + from), Lost: int64(to - from)})
				equal(t, "packet time", s.PacketTime, 20*ms)
			}
		})
	}
}

func TestAPauseIsNeverThePacketTime(t *testing.T) {
	for name, u := range suppressors {
		c, s := newCall(), New(fixed)
		c.format = u.format
		u.pause(c, 3*time.Second)
		equal(t, name+", before any speech", c.deliver(s).Tally().PacketTime, 0)
		u.talk(c, 50)
		u.pause(c, 4*time.Second)
		equal(t, name, c.deliver(s).Stats().PacketTime, 20*ms)
	}
}

func TestClockStopsAmidDescriptors(t *testing.T) {
	u, c := suppressors["AMR-WB"], newCall()
	c.format = u.format
	for _, packets := range []int{50, 3, 5, 50} {
		u.talk(c, packets)
		stopped := c.timestamp
		u.pause(c, 160*ms)
		c.timestamp = stopped
	}
	checkClean(t, c.stats(fixed), tally{Received: 112, Jumps: 3})
}

func TestRestartAmidDescriptorsIsNoLoss(t *testing.T) {
	u, c := suppressors["AMR-WB"], newCall()
	c.format = u.format
	u.talk(c, 50)
	u.pause(c, 1600*ms)
	c.seq += 1000
	u.pause(c, 1600*ms)
	u.talk(c, 50)
	checkClean(t, c.stats(fixed), tally{Received: 120, Restarts: 1})
}
