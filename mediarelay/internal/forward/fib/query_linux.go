package fib

import (
	"cmp"
	"encoding/binary"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// An Interface is a network interface.
type Interface struct {
	Name     string
	Ethernet bool
	// Port is true if it hands what it receives to a bridge, a bond or the like.
	Port bool
	mtu  int
}

func (t *Table) askInterface(index int) Interface {
	reply := t.query(unix.RTM_GETLINK, &rtnetlink.LinkMessage{Index: uint32(index)})
	var link rtnetlink.LinkMessage
	if link.UnmarshalBinary(reply[:min(len(reply), unix.SizeofIfInfomsg)]) != nil {
		return Interface{}
	}
	a := parse(reply, unix.SizeofIfInfomsg)
	masterKind := unix.ByteSliceToString(parse(a.get(unix.IFLA_LINKINFO), 0).get(unix.IFLA_INFO_SLAVE_KIND))
	return Interface{
		Name:     unix.ByteSliceToString(a.get(unix.IFLA_IFNAME)),
		Ethernet: link.Type == unix.ARPHRD_ETHER,
		Port:     a.number(unix.IFLA_MASTER) != 0 && masterKind != "vrf",
		mtu:      int(a.number(unix.IFLA_MTU)),
	}
}

// query returns the body of the reply, or nil if the kernel refused.
func (t *Table) query(kind netlink.HeaderType, request rtnetlink.Message, more ...netlink.Attribute) []byte {
	head, errHead := request.MarshalBinary()
	tail, errTail := netlink.MarshalAttributes(more)
	if errHead != nil || errTail != nil {
		return nil
	}
	replies, err := t.routing.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request}, Data: append(head, tail...)})
	if err != nil || len(replies) == 0 {
		return nil
	}
	return replies[0].Data
}

func dump(conn *netlink.Conn, kind netlink.HeaderType, header []byte) ([]netlink.Message, error) {
	return conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Dump}, Data: header})
}

// askOnce returns the body of a reply that Linux marks as the first of several, though
// none follows. Package netlink would wait for ever.
func askOnce(conn *netlink.Conn, kind netlink.HeaderType, request []byte) ([]byte, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	if _, err := conn.Send(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request}, Data: request}); err != nil {
		return nil, err
	}
	// Linux replies before Send returns.
	reply, size := make([]byte, 2048), 0
	var readErr error
	if err := raw.Control(func(fd uintptr) { size, readErr = unix.Read(int(fd), reply) }); err != nil || readErr != nil {
		return nil, cmp.Or(err, readErr)
	}
	var m netlink.Message
	if err := m.UnmarshalBinary(reply[:size]); err != nil {
		return nil, err
	}
	if m.Header.Type == netlink.Error && len(m.Data) >= 4 {
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
	}
	return m.Data, nil
}

// attributes are read here because package rtnetlink lacks some, and refuses
// the messages of a kernel that has more than it knows of.
type attributes []netlink.Attribute

// parse returns the attributes after a message's header; none if it is malformed.
func parse(message []byte, headerSize int) attributes {
	all, _ := netlink.UnmarshalAttributes(message[min(len(message), headerSize):])
	return all
}

// get returns nil if the attribute is absent.
func (all attributes) get(kind uint16) []byte {
	for _, a := range all {
		if a.Type&^netlink.Nested == kind {
			return a.Data
		}
	}
	return nil
}

// number returns the first 32 bits of an attribute, or 0 if it is absent.
func (all attributes) number(kind uint16) uint32 {
	if data := all.get(kind); len(data) >= 4 {
		return binary.NativeEndian.Uint32(data)
	}
	return 0
}

func numeric(kind uint16, value uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, value)}
}
