package fib

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// maxMarks bounds the marks that are tried on each route.
const maxMarks = 32

// From linux/xfrm.h, which package unix lacks.
const (
	ipsecPolicyGroup = 1 << 3 // XFRMNLGRP_POLICY

	xfrmGetPolicy = 0x15
	xfrmOutbound  = 1
	xfrmBlock     = 1

	xfrmTemplates   = 5
	xfrmMark        = 21
	xfrmInterfaceID = 31
)

// xfrmPolicy is struct xfrm_userpolicy_info.
type xfrmPolicy struct {
	Destination, Source             [16]byte
	DestinationPort, SourcePort     portMatch
	Family                          uint16
	DestinationBits, SourceBits     uint8
	Protocol                        uint8
	_                               [115]byte
	Direction, Action, Flags, Share uint8
	_                               [4]byte
}

// A portMatch is a port and a mask, in network order.
type portMatch struct{ Port, Mask [2]byte }

func (m portMatch) matches(port uint16) bool {
	return (port^binary.BigEndian.Uint16(m.Port[:]))&binary.BigEndian.Uint16(m.Mask[:]) == 0
}

// A selector is the UDP that an IPsec policy encrypts or blocks.
type selector struct {
	from, to         netip.Prefix
	fromPort, toPort portMatch
}

func (s selector) covers(from, to netip.AddrPort) bool {
	return s.from.Contains(from.Addr()) && s.to.Contains(to.Addr()) && s.fromPort.matches(from.Port()) && s.toPort.matches(to.Port())
}

// A policy is what the host's routing rules, IPsec policies and firewall look at.
type policy struct {
	byPort, nat bool
	// marks holds, by address family, the firewall marks that rules ask for.
	marks     map[uint8][]uint32
	protected []selector
	// fault, if not empty, says why no route can be known.
	fault string
}

func (t *Table) policy() *policy {
	if t.known.policy == nil {
		p := &policy{nat: t.findNAT(), marks: map[uint8][]uint32{}}
		if err := errors.Join(t.readRules(p), t.readIPsec(p)); err != nil {
			p.fault = fmt.Sprint("the host's routing cannot be followed: ", err)
		}
		t.known.policy = p
	}
	return t.known.policy
}

func (t *Table) readRules(p *policy) error {
	const headerSize = 12 // struct fib_rule_hdr, which starts with the family
	rules, err := dump(t.routing, unix.RTM_GETRULE, make([]byte, headerSize))
	if errors.Is(err, unix.EOPNOTSUPP) { // a kernel without rules
		return nil
	}
	for _, rule := range rules {
		a := parse(rule.Data, headerSize)
		p.byPort = p.byPort || a.get(unix.FRA_SPORT_RANGE) != nil || a.get(unix.FRA_DPORT_RANGE) != nil
		if a.number(unix.FRA_FWMASK) == 0 {
			continue
		}
		family, mark := rule.Data[0], a.number(unix.FRA_FWMARK)
		if !slices.Contains(p.marks[family], mark) {
			p.marks[family] = append(p.marks[family], mark)
		}
		if len(p.marks[family]) > maxMarks {
			return fmt.Errorf("its rules name more than %d firewall marks", maxMarks)
		}
	}
	return err
}

func (t *Table) readIPsec(p *policy) error {
	if t.ipsec == nil {
		return nil
	}
	policies, err := dump(t.ipsec, xfrmGetPolicy, nil)
	for _, message := range policies {
		var x xfrmPolicy
		size, err := binary.Decode(message.Data, binary.NativeEndian, &x)
		if err != nil {
			return fmt.Errorf("an IPsec policy: %w", err)
		}
		a := parse(message.Data, size)
		switch {
		case x.Direction != xfrmOutbound, x.Protocol != 0 && x.Protocol != unix.IPPROTO_UDP:
		case x.Action != xfrmBlock && a.get(xfrmTemplates) == nil: // lets packets pass
		case a.number(xfrmInterfaceID) != 0, a.number(xfrmMark) != 0: // for a tunnel interface, which the route shows
		default:
			p.protected = append(p.protected, selector{x.prefix(x.Source, x.SourceBits), x.prefix(x.Destination, x.DestinationBits), x.SourcePort, x.DestinationPort})
			p.byPort = p.byPort || x.SourcePort != portMatch{} || x.DestinationPort != portMatch{}
		}
	}
	return err
}

func (x *xfrmPolicy) prefix(address [16]byte, bits uint8) netip.Prefix {
	if x.Family == unix.AF_INET {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(address[:])), int(bits))
	}
	return netip.PrefixFrom(netip.AddrFrom16(address), int(bits))
}
