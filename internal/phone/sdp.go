package phone

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// SDP returns the endpoint's description, for use as an offer or an answer.
func (m *Media) SDP() []byte {
	addr, family := m.config.Address, "IP4"
	if addr.Is6() {
		family = "IP6"
	}
	lines := []string{
		"v=0",
		fmt.Sprintf("o=phone %d 1 IN %s %s", m.config.SSRC, family, addr),
		"s=-",
		fmt.Sprintf("c=IN %s %s", family, addr),
		"t=0 0",
		fmt.Sprintf("m=audio %d RTP/AVP %d", m.Addr().Port(), pcmu),
		fmt.Sprintf("a=rtpmap:%d PCMU/%d", pcmu, clockRate),
		"a=" + m.config.Direction,
	}
	if m.config.Mux {
		lines = append(lines, "a=rtcp-mux")
	}
	if m.config.XR != "" {
		lines = append(lines, m.config.XR)
	}
	return []byte(strings.Join(lines, "\r\n") + "\r\n")
}

// SetRemote aims the endpoint at the first audio line of the other side's SDP.
func (m *Media) SetRemote(body []byte) error {
	remote, err := ParseRemote(body)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.remoteRTP, m.remoteRTCP = remote.RTP, remote.RTCP
	if m.config.Mux && remote.Mux {
		m.remoteRTCP = remote.RTP
	}
	return nil
}

// Remote is what an SDP body says of its first audio line.
type Remote struct {
	RTP, RTCP netip.AddrPort
	Mux       bool
	Direction string
	// XR is the whole rtcp-xr line that applies; empty if there is none.
	XR string
}

// ParseRemote reads an SDP body.
func ParseRemote(body []byte) (Remote, error) {
	var session sdp.SessionDescription
	if err := session.Unmarshal(body); err != nil {
		return Remote{}, fmt.Errorf("remote SDP: %w", err)
	}
	i := slices.IndexFunc(session.MediaDescriptions, func(d *sdp.MediaDescription) bool {
		return d.MediaName.Media == "audio"
	})
	if i < 0 {
		return Remote{}, errors.New("remote SDP has no audio line")
	}
	audio := session.MediaDescriptions[i]
	connection := cmp.Or(audio.ConnectionInformation, session.ConnectionInformation)
	if connection == nil || connection.Address == nil {
		return Remote{}, errors.New("remote SDP has no address")
	}
	addr, err := netip.ParseAddr(connection.Address.Address)
	if err != nil {
		return Remote{}, fmt.Errorf("remote SDP: %w", err)
	}
	port := uint16(audio.MediaName.Port.Value)
	remote := Remote{
		RTP:       netip.AddrPortFrom(addr, port),
		RTCP:      netip.AddrPortFrom(addr, port+1),
		Direction: "sendrecv",
	}
	for _, attribute := range slices.Concat(session.Attributes, audio.Attributes) {
		switch attribute.Key {
		case "rtcp-mux":
			remote.Mux = true
		case "rtcp-xr":
			remote.XR = "a=" + attribute.String()
		case "sendrecv", "sendonly", "recvonly", "inactive":
			remote.Direction = attribute.Key
		case "rtcp":
			number, _, _ := strings.Cut(attribute.Value, " ")
			rtcpPort, err := strconv.ParseUint(number, 10, 16)
			if err != nil {
				return Remote{}, fmt.Errorf("remote SDP: a=rtcp: %w", err)
			}
			remote.RTCP = netip.AddrPortFrom(addr, uint16(rtcpPort))
		}
	}
	return remote, nil
}
