package ng

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	"github.com/pion/rtp"
	"github.com/pion/sdp/v3"
	"github.com/pion/srtp/v3"
	"github.com/pion/stun/v4"
	"github.com/pion/transport/v5/packetio"
)

// leg is what one SDP body says of its first media line, as pion reads it.
type leg struct {
	Profile, Address, Setup, MID string
	SDES, DTLS, ICE, Mux         bool
	Formats                      []string

	port                 int
	crypto               []string
	fingerprint          string
	iceName, icePassword string
	iceLite              bool
}

func readLeg(t *testing.T, text string) leg {
	t.Helper()
	var session sdp.SessionDescription
	if err := session.UnmarshalString(text); err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	m := session.MediaDescriptions[0]
	l := leg{
		Profile: strings.Join(m.MediaName.Protos, "/"), Formats: m.MediaName.Formats, port: m.MediaName.Port.Value,
		Address: cmp.Or(m.ConnectionInformation, session.ConnectionInformation).Address.Address,
	}
	for _, a := range slices.Concat(session.Attributes, m.Attributes) {
		switch a.Key {
		case "crypto":
			l.SDES, l.crypto = true, append(l.crypto, a.Value)
		case "fingerprint":
			l.DTLS, l.fingerprint = true, a.Value
		case "setup":
			l.Setup = a.Value
		case "ice-ufrag":
			l.ICE, l.iceName = true, a.Value
		case "ice-pwd":
			l.icePassword = a.Value
		case "ice-lite":
			l.iceLite = true
		case "rtcp-mux":
			l.Mux = true
		case "mid":
			l.MID = a.Value
		}
	}
	return l
}

const (
	stationSuite    = "AES_CM_128_HMAC_SHA1_80"
	stationName     = "station"
	stationPassword = "abcdefghijklmnopqrstuvwx"
)

// key returns the tag and the key of the leg's crypto attribute for the station's suite.
func (l leg) key() (tag, key string) {
	for _, value := range l.crypto {
		if fields := strings.Fields(value); fields[1] == stationSuite {
			key, _, _ = strings.Cut(strings.TrimPrefix(fields[2], "inline:"), "|")
			return fields[0], key
		}
	}
	return "", ""
}

// station is a phone that speaks whatever a relay may ask of it: RTP, SDES, DTLS-SRTP
// and ICE. It is made of pion's parts, and of none of the relay's.
type station struct {
	t           *testing.T
	conn, rtcp  *net.UDPConn
	certificate tls.Certificate
	key         string
	own, remote leg
	relay       netip.AddrPort
	handshake   *packetio.Buffer

	mu      sync.Mutex
	in, out *srtp.Context
	// checked is set once the relay has passed an ICE check, and heard once audio has come intact.
	checked, heard atomic.Bool
}

func newStation(t *testing.T, name string) *station {
	s := &station{t: t, handshake: packetio.NewBuffer(), key: base64.StdEncoding.EncodeToString([]byte(strings.Repeat(name, 30)))}
	var err error
	for _, conn := range []**net.UDPConn{&s.conn, &s.rtcp} {
		*conn, err = net.ListenUDP("udp", &net.UDPAddr{IP: local.AsSlice()})
		must(t, err)
		t.Cleanup(func() { (*conn).Close() })
	}
	s.certificate, err = selfsign.GenerateSelfSigned()
	must(t, err)
	return s
}

func fingerprintOf(der []byte) string {
	return "sha-256 " + strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(der)), " ", ":")
}

var rtpmaps = map[string]string{"96": "opus/48000/2", "101": "telephone-event/8000"}

// describe returns the station's first SDP.
func (s *station) describe(l leg, tag string) string {
	text := s.sdp(l, tag)
	s.own = readLeg(s.t, text)
	return text
}

// settled returns what the first exchange has agreed on, for use in the next.
func (s *station) settled(setup string) leg {
	l, r := s.own, s.remote
	l.SDES, l.DTLS, l.ICE, l.Mux, l.Setup = l.SDES && r.SDES, l.DTLS && r.DTLS, l.ICE && r.ICE, l.Mux && r.Mux, setup
	l.Formats = slices.DeleteFunc(slices.Clone(l.Formats), func(f string) bool { return !slices.Contains(r.Formats, f) })
	return l
}

// sdp returns SDP for a leg, whose crypto attribute has the given tag.
func (s *station) sdp(l leg, tag string) string {
	port := s.conn.LocalAddr().(*net.UDPAddr).Port
	text := fmt.Sprintf("v=0\no=- 1 1 IN IP4 %[1]s\ns=-\nc=IN IP4 %[1]s\nt=0 0\nm=audio %d %s %s\na=rtcp:%d\n",
		local, port, l.Profile, strings.Join(l.Formats, " "), s.rtcp.LocalAddr().(*net.UDPAddr).Port)
	add := func(wanted bool, format string, args ...any) {
		if wanted {
			text += fmt.Sprintf(format+"\n", args...)
		}
	}
	for _, format := range l.Formats {
		add(rtpmaps[format] != "", "a=rtpmap:%s %s", format, rtpmaps[format])
	}
	add(l.MID != "", "a=mid:%s", l.MID)
	add(l.Mux, "a=rtcp-mux")
	add(l.SDES, "a=crypto:%s %s inline:%s", cmp.Or(tag, "1"), stationSuite, s.key)
	add(l.DTLS, "a=fingerprint:%s\na=setup:%s", fingerprintOf(s.certificate.Certificate[0]), l.Setup)
	add(l.ICE, "a=ice-ufrag:%s\na=ice-pwd:%s\na=candidate:1 1 UDP 2130706431 %s %d typ host", stationName, stationPassword, local, port)
	return strings.ReplaceAll(text, "\n", "\r\n")
}

// talk sends audio until ctx ends, by whatever its own SDP and the remote one have agreed on.
func (s *station) talk(ctx context.Context, running *sync.WaitGroup, isOfferer bool, payloadType uint8) {
	s.relay = netip.AddrPortFrom(local, uint16(s.remote.port))
	usesICE, usesDTLS := s.own.ICE && s.remote.ICE, s.own.DTLS && s.remote.DTLS
	s.checked.Store(!usesICE)
	secure := usesDTLS || s.own.SDES && s.remote.SDES
	if usesDTLS {
		running.Go(func() { s.shakeHands(ctx) })
	} else if secure {
		_, theirs := s.remote.key()
		s.out, s.in = s.sdesContext(s.key), s.sdesContext(theirs)
	}
	running.Go(func() { s.listen(secure) })
	running.Go(func() {
		defer func() { _ = s.conn.SetReadDeadline(time.Now()) }() // which ends listen
		for sequence := uint16(1); ctx.Err() == nil; sequence++ {
			if !s.checked.Load() {
				s.check(isOfferer || s.remote.iceLite)
			} else {
				s.speak(secure, rtp.Header{Version: 2, PayloadType: payloadType, SSRC: uint32(s.own.port), SequenceNumber: sequence, Timestamp: 160 * uint32(sequence)})
			}
			time.Sleep(20 * time.Millisecond)
		}
	})
}

func (s *station) sdesContext(key string) *srtp.Context {
	master, err := base64.StdEncoding.DecodeString(key)
	if err != nil || len(master) != 30 {
		s.t.Fatalf("the key %q: %v", key, err)
	}
	c, err := srtp.CreateContext(master[:16], master[16:], srtp.ProtectionProfileAes128CmHmacSha1_80)
	must(s.t, err)
	return c
}

var speech = bytes.Repeat([]byte("speech! "), 20)

func (s *station) speak(secure bool, header rtp.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	datagram, err := (&rtp.Packet{Header: header, Payload: speech}).Marshal()
	if secure && s.out == nil {
		return
	} else if secure {
		datagram, err = s.out.EncryptRTP(nil, datagram, nil)
	}
	if err != nil {
		s.t.Error(err)
	}
	s.send(datagram)
}

func (s *station) send(datagram []byte) {
	_, _ = s.conn.WriteToUDPAddrPort(datagram, s.relay) // what is lost is sent again
}

// check sends a connectivity check (RFC 8445 §7.2.2).
func (s *station) check(controlling bool) {
	role := []stun.Setter{stun.RawAttribute{Type: stun.AttrICEControlled, Value: make([]byte, 8)}}
	if controlling {
		role = []stun.Setter{stun.RawAttribute{Type: stun.AttrICEControlling, Value: make([]byte, 8)}, stun.RawAttribute{Type: stun.AttrUseCandidate}}
	}
	s.send(stun.MustBuild(slices.Concat(
		[]stun.Setter{stun.TransactionID, stun.BindingRequest, stun.NewUsername(s.remote.iceName + ":" + stationName)}, role,
		[]stun.Setter{
			stun.RawAttribute{Type: stun.AttrPriority, Value: []byte{0x6e, 0, 0, 0xff}},
			stun.NewShortTermIntegrity(s.remote.icePassword), stun.Fingerprint,
		})...).Raw)
}

// listen sorts datagrams as RFC 7983 §7 does.
func (s *station) listen(secure bool) {
	for {
		datagram := make([]byte, 2000)
		n, err := s.conn.Read(datagram)
		switch datagram = datagram[:n]; {
		case err != nil:
			return
		case n == 0:
		case datagram[0] < 4:
			s.receiveSTUN(&stun.Message{Raw: datagram})
		case datagram[0] < 64:
			_, _ = s.handshake.Write(datagram, nil) // fails only once the handshake is over
		default:
			s.mu.Lock()
			if secure && s.in != nil {
				datagram, err = s.in.DecryptRTP(nil, datagram, nil)
			}
			if err == nil && secure == (s.in != nil) && bytes.HasSuffix(datagram, speech) {
				s.heard.Store(true)
			}
			s.mu.Unlock()
		}
	}
}

func (s *station) receiveSTUN(m *stun.Message) {
	switch {
	case m.Decode() != nil:
	case m.Type == stun.BindingSuccess && stun.NewShortTermIntegrity(s.remote.icePassword).Check(m) == nil:
		s.checked.Store(true)
	case m.Type == stun.BindingRequest:
		s.send(stun.MustBuild(m, stun.BindingSuccess, &stun.XORMappedAddress{IP: local.AsSlice(), Port: s.remote.port},
			stun.NewShortTermIntegrity(stationPassword), stun.Fingerprint).Raw)
	}
}

func (s *station) shakeHands(ctx context.Context) {
	for !s.checked.Load() && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	isClient := s.own.Setup == "active" || s.remote.Setup == "passive"
	certificates, profiles := dtls.WithCertificates(s.certificate), dtls.WithSRTPProtectionProfiles(dtls.SRTP_AES128_CM_HMAC_SHA1_80)
	pipe, relay := handshakePipe{s.conn, s}, net.UDPAddrFromAddrPort(s.relay)
	var conn *dtls.Conn
	var err error
	if isClient {
		conn, err = dtls.ClientWithOptions(pipe, relay, certificates, profiles, dtls.WithInsecureSkipVerify(true))
	} else {
		conn, err = dtls.ServerWithOptions(pipe, relay, certificates, profiles, dtls.WithClientAuth(dtls.RequireAnyClientCert))
	}
	if err == nil {
		defer conn.Close()
		err = conn.HandshakeContext(ctx)
	}
	if err == nil {
		err = s.takeKeys(conn, isClient)
	}
	if err != nil {
		s.t.Errorf("DTLS: %v", err)
	}
	<-ctx.Done()
}

func (s *station) takeKeys(conn *dtls.Conn, isClient bool) (err error) {
	state, _ := conn.ConnectionState()
	if got := fingerprintOf(state.PeerCertificates[0]); !strings.EqualFold(got, s.remote.fingerprint) {
		return fmt.Errorf("the certificate is %s, not %s", got, s.remote.fingerprint)
	}
	c := srtp.Config{Profile: srtp.ProtectionProfileAes128CmHmacSha1_80}
	if err := c.ExtractSessionKeysFromDTLS(&state, isClient); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out, err = srtp.CreateContext(c.Keys.LocalMasterKey, c.Keys.LocalMasterSalt, c.Profile); err == nil {
		s.in, err = srtp.CreateContext(c.Keys.RemoteMasterKey, c.Keys.RemoteMasterSalt, c.Profile)
	}
	return err
}

// handshakePipe is the station's socket, as far as DTLS is concerned.
type handshakePipe struct {
	net.PacketConn
	s *station
}

func (p handshakePipe) ReadFrom(b []byte) (int, net.Addr, error) {
	n, _, err := p.s.handshake.Read(b, nil)
	return n, net.UDPAddrFromAddrPort(p.s.relay), err
}

func (p handshakePipe) SetReadDeadline(t time.Time) error { return p.s.handshake.SetReadDeadline(t) }
func (p handshakePipe) Close() error                      { return p.s.handshake.Close() }
