package fib

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/netfilter/nfnetlink_conntrack.h and nf_conntrack_common.h, which package unix lacks.
const (
	conntrackGet = unix.NFNL_SUBSYS_CTNETLINK<<8 | 1

	ctaTupleOriginal, ctaStatus = 1, 3
	ctaTupleIP, ctaTupleProto   = 1, 2
	ctaIPv4Source               = 1 // each destination follows its source
	ctaIPv6Source               = 3
	ctaProtoNumber              = 1
	ctaProtoSourcePort          = 2

	statusTranslated = 1<<4 | 1<<5 // IPS_SRC_NAT and IPS_DST_NAT
)

const nftablesGroup = 1 << (unix.NFNLGRP_NFTABLES - 1)

// netfilterHeaderSize is that of struct nfgenmsg, which starts with the family.
const netfilterHeaderSize = 4

// HasNAT reports whether the host's firewall could translate some flow. Most that can,
// such as those with Docker, leave the media alone: see Translation.
func (t *Table) HasNAT() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.policy().nat
}

func (t *Table) findNAT() bool {
	// Only root may list the tables of legacy iptables.
	for _, module := range []string{"iptable_nat", "ip6table_nat"} {
		if _, err := os.Stat("/sys/module/" + module); err == nil {
			return true
		}
	}
	if t.firewall == nil {
		return false
	}
	chains, err := dump(t.firewall, unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETCHAIN, make([]byte, netfilterHeaderSize))
	if err != nil {
		return !errors.Is(err, unix.EINVAL) // which means a kernel without nftables
	}
	return slices.ContainsFunc(chains, func(chain netlink.Message) bool {
		return unix.ByteSliceToString(parse(chain.Data, netfilterHeaderSize).get(unix.NFTA_CHAIN_TYPE)) == "nat"
	})
}

// Translation returns an obstacle unless the host's NAT leaves a flow alone. A socket
// must just have sent one of the flow's packets, as only that makes the firewall decide.
func (t *Table) Translation(from, to netip.AddrPort) (obstacle string) {
	status, err := t.askConntrack(from, to)
	switch {
	case errors.Is(err, unix.ENOENT): // not tracked, and so not translated
	case err != nil:
		return fmt.Sprint("this host has NAT, and what that does cannot be read: ", err)
	case status&statusTranslated != 0:
		return "this host's NAT translates the flow"
	}
	return ""
}

// askConntrack returns the status of a UDP flow, whichever end began it.
func (t *Table) askConntrack(from, to netip.AddrPort) (status uint32, err error) {
	source := uint16(ctaIPv6Source)
	if from.Addr().Is4() {
		source = ctaIPv4Source
	}
	request := netlink.NewAttributeEncoder()
	request.ByteOrder = binary.BigEndian
	request.Nested(ctaTupleOriginal, func(tuple *netlink.AttributeEncoder) error {
		tuple.Nested(ctaTupleIP, func(ip *netlink.AttributeEncoder) error {
			ip.Bytes(source, from.Addr().AsSlice())
			ip.Bytes(source+1, to.Addr().AsSlice())
			return nil
		})
		tuple.Nested(ctaTupleProto, func(udp *netlink.AttributeEncoder) error {
			udp.Uint8(ctaProtoNumber, unix.IPPROTO_UDP)
			udp.Uint16(ctaProtoSourcePort, from.Port())
			udp.Uint16(ctaProtoSourcePort+1, to.Port())
			return nil
		})
		return nil
	})
	tuple, err := request.Encode()
	if err != nil {
		return 0, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.firewall == nil {
		return 0, unix.EPROTONOSUPPORT
	}
	reply, err := askOnce(t.firewall, conntrackGet, append([]byte{family(from.Addr()), unix.NFNETLINK_V0, 0, 0}, tuple...))
	if bits := parse(reply, netfilterHeaderSize).get(ctaStatus); len(bits) == 4 {
		return binary.BigEndian.Uint32(bits), nil
	}
	return 0, cmp.Or[error](err, unix.EBADMSG)
}
