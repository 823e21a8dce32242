// Package trace keeps the SIP and RTCP of calls, for their ladders and captures.
//
// Whether a call is worth keeping is known only at its end, so a [Recorder] has a
// [Tape] for every call. A tape does no more than copy. Parsing, and the blanking
// of secrets, wait until it is read as a [Trace].
package trace

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/store/record"
)

// Keep says which calls' traces are stored.
type Keep uint8

// The choices.
const (
	KeepBad Keep = iota
	KeepAll
	KeepNone
)

var keepNames = []string{KeepBad: "bad", KeepAll: "all", KeepNone: "none"}

func (k Keep) String() string { return setting.Name(k, keepNames) }

// UnmarshalText accepts a choice's name in any letter case.
func (k *Keep) UnmarshalText(text []byte) error { return setting.Parse(k, keepNames, text) }

// Wants reports whether a call's trace is to be stored. A bad call was not
// answered, has a verdict, or ended without anybody choosing to end it.
func (k Keep) Wants(c *record.Call) bool {
	chosen := c.End.Reason == record.Bye || c.End.Reason == record.Operator || c.End.Reason == record.Shutdown
	return k == KeepAll || k == KeepBad && (c.AnsweredAt == nil || c.Verdict != nil || !chosen)
}

// Trace is what is known of one call's packets. It holds no secrets.
type Trace struct {
	SIP, RTCP []Packet
	// Cut counts the messages that exceeded the bound, which came before SIP[CutAt].
	Cut, CutAt int
	// OmittedRTCP counts the datagrams that were not kept.
	OmittedRTCP int
	// Dropped counts the packets that came while all traces together were at their bound.
	Dropped int
	// NoSIP is set for a call whose signalling went through another program.
	NoSIP bool
	// Resumed is set if the call began in another process, and what that saw is lost.
	Resumed bool
}

// Packets returns the SIP and the RTCP together, in order of time.
func (t *Trace) Packets() []Packet { return inOrder(t.SIP, t.RTCP) }

func inOrder(lists ...[]Packet) []Packet {
	all := slices.Concat(lists...)
	slices.SortStableFunc(all, func(a, b Packet) int { return a.Time.Compare(b.Time) })
	return all
}

// A stored trace is compressed, and starts with its format and these flags.
const (
	format      = 1
	noSIPFlag   = 1
	resumedFlag = 2
	// maxStored is well above any trace, and bounds what a damaged one can cost.
	maxStored = 1 << 20
)

var errUnreadable = errors.New("the stored trace is damaged, or from a newer xrsbc")

// Encode returns the form in which a trace is stored.
func (t *Trace) Encode() []byte {
	var plain, packet []byte
	flags := 0
	if t.NoSIP {
		flags |= noSIPFlag
	}
	if t.Resumed {
		flags |= resumedFlag
	}
	for _, n := range [...]int{format, flags, t.Cut, t.CutAt, t.OmittedRTCP, t.Dropped} {
		plain = binary.AppendUvarint(plain, uint64(n))
	}
	for _, p := range slices.Concat(t.SIP, t.RTCP) {
		packet = p.encode(packet)
		plain = append(plain, packet...)
	}
	return slices.Clone(s2.EncodeBetter(nil, plain)) // without its spare capacity
}

// Decode reads what Encode wrote.
func Decode(stored []byte) (*Trace, error) {
	if size, err := s2.DecodedLen(stored); err != nil || size > maxStored {
		return nil, errUnreadable
	}
	plain, err := s2.Decode(nil, stored)
	d := decoder{rest: plain}
	if err != nil || d.number() != format {
		return nil, errUnreadable
	}
	flags := d.number()
	t := &Trace{
		NoSIP: flags&noSIPFlag != 0, Resumed: flags&resumedFlag != 0,
		Cut: int(d.number()), CutAt: int(d.number()), OmittedRTCP: int(d.number()), Dropped: int(d.number()),
	}
	for _, p := range d.packets() {
		if p.Kind == RTCP {
			t.RTCP = append(t.RTCP, p)
		} else {
			t.SIP = append(t.SIP, p)
		}
	}
	if d.failed {
		return nil, errUnreadable
	}
	return t, nil
}
