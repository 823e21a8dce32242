package mediarelay_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/fingerprint"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
	"github.com/pion/stun/v4"
	"github.com/pion/transport/v5/packetio"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// A webPeer speaks ICE and DTLS-SRTP one step at a time, with none of the relay's code.
type webPeer struct {
	t *testing.T
	// fragment is empty for a peer without ICE, and setup for one without DTLS.
	fragment, setup string
	mux, trickle    bool
	// more holds further lines of its SDP.
	more        string
	profile     dtls.SRTPProtectionProfile
	certificate tls.Certificate
	// lose picks DTLS that never arrives, and onSend is told of any that leaves. Either may be nil.
	lose   func(datagram []byte) bool
	onSend func()

	sockets [2]*webSocket
	// remote is the relay's latest SDP.
	remote       string
	seal, open   [2]*srtp.Context
	ssrc         uint32
	sequence     uint16
	priority     byte
	sendsNoProof bool
}

func newWebPeer(t *testing.T, p webPeer) *webPeer {
	p.t, p.certificate, p.ssrc = t, must(selfsign.GenerateSelfSigned()), 0x1234
	if p.profile == 0 {
		p.profile = dtls.SRTP_AEAD_AES_128_GCM
	}
	p.move()
	return &p
}

// move gives the peer new ports.
func (p *webPeer) move() {
	for i := range p.sockets {
		p.sockets[i] = newWebSocket(p.t)
	}
}

func (p *webPeer) addr(component int) netip.AddrPort {
	return p.sockets[component].LocalAddr().(*net.UDPAddr).AddrPort()
}

func digest(certificate []byte) string {
	return "sha-256 " + strings.ToUpper(must(fingerprint.Fingerprint(must(x509.ParseCertificate(certificate)), crypto.SHA256)))
}

func (p *webPeer) SDP() []byte {
	addr, profile, lines := p.addr(0), "RTP/AVP", p.more
	if p.setup != "" {
		profile, lines = "UDP/TLS/RTP/SAVPF", lines+"a=setup:"+p.setup+"\na=fingerprint:"+digest(p.certificate.Certificate[0])+"\n"
	}
	if p.fragment != "" {
		lines += "a=ice-ufrag:" + p.fragment + "\na=ice-pwd:thepasswordofthewebpeer\n"
	}
	if p.mux {
		lines += "a=rtcp-mux\n"
	}
	if p.trickle {
		addr, lines = netip.MustParseAddrPort("0.0.0.0:9"), lines+"a=candidate:1 1 udp 2113937151 4f1c.local 5000 typ host\n"
	} else if lines += fmt.Sprintf("a=rtcp:%d\n", p.addr(1).Port()); p.fragment != "" {
		lines += fmt.Sprintf("a=candidate:1 1 udp 2130706431 %s %d typ host\n", addr.Addr(), addr.Port())
	}
	return fmt.Appendf(nil, "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nt=0 0\nm=audio %d %s 0\nc=IN IP4 %s\n%s", addr.Port(), profile, addr.Addr(), lines)
}

func (p *webPeer) SetRemote(body []byte) error {
	p.remote = string(body)
	return nil
}

// attribute returns the value of the first of a name in the relay's SDP, or "".
func (p *webPeer) attribute(name string) string {
	if m := regexp.MustCompile(`(?m)^a=` + name + `:([^\r\n]*)`).FindStringSubmatch(p.remote); m != nil {
		return m[1]
	}
	return ""
}

func (p *webPeer) relay(component int) net.Addr {
	rtpPort := must(phone.ParseRemote([]byte(p.remote))).RTP
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(rtpPort.Addr(), rtpPort.Port()+uint16(component)))
}

func (p *webPeer) send(component int, datagram []byte) {
	must(p.sockets[component].WriteTo(datagram, p.relay(component)))
}

// receive returns the next datagram that is wanted.
func (p *webPeer) receive(component int, wanted func(datagram []byte) bool) []byte {
	p.t.Helper()
	for giveUp := patience(p.t); ; {
		select {
		case datagram := <-p.sockets[component].rest:
			if wanted(datagram) {
				return datagram
			}
			if datagram[0] == alert {
				p.t.Error("the relay sent a DTLS alert")
			}
		case <-giveUp.Done():
			p.t.Fatal("nothing came")
		}
	}
}

// wantNothing checks that nothing of a kind is waiting on the RTP port.
func (p *webPeer) wantNothing(unwanted func(datagram []byte) bool) {
	p.t.Helper()
	const end = "the end"
	must(p.sockets[1].WriteTo([]byte(end), p.sockets[0].LocalAddr()))
	if got := p.receive(0, func(d []byte) bool { return string(d) == end || unwanted(d) }); string(got) != end {
		p.t.Errorf("%v was sent %x", p.addr(0), got)
	}
}

// alert is the first byte of a DTLS alert, such as close_notify.
const alert = 21

func isDTLS(d []byte) bool   { return 20 <= d[0] && d[0] < 64 }
func isReport(d []byte) bool { return d[0] >= 128 && 192 <= d[1] && d[1] < 224 }
func isMedia(d []byte) bool  { return d[0] >= 128 && !isReport(d) }
func anything([]byte) bool   { return true }

// request returns a connectivity check (RFC 8445 §7.2.2).
func (p *webPeer) request(fragment, password string, nominates bool) *stun.Message {
	setters := []stun.Setter{
		stun.TransactionID, stun.BindingRequest, stun.NewUsername(fragment + ":" + p.fragment),
		stun.RawAttribute{Type: stun.AttrPriority, Value: []byte{p.priority, 0, 0, 1}},
		stun.RawAttribute{Type: stun.AttrICEControlling, Value: []byte(rand.Text()[:8])},
	}
	if nominates {
		setters = append(setters, stun.RawAttribute{Type: stun.AttrUseCandidate})
	}
	return stun.MustBuild(append(setters, stun.NewShortTermIntegrity(password), stun.Fingerprint)...)
}

// check makes a check, and holds its response to RFC 8445 §7.2.5. It then makes another,
// whose response shows that the relay has finished with the first.
func (p *webPeer) check(component int, nominates bool) {
	p.t.Helper()
	for range 2 {
		request, response := p.request(p.attribute("ice-ufrag"), p.attribute("ice-pwd"), nominates), new(stun.Message)
		p.send(component, request.Raw)
		p.receive(component, func(d []byte) bool {
			return stun.IsMessage(d) && stun.Decode(d, response) == nil && response.TransactionID == request.TransactionID
		})
		var mapped stun.XORMappedAddress
		if err := response.Check(stun.NewShortTermIntegrity(p.attribute("ice-pwd")), stun.Fingerprint); err != nil ||
			response.Type != stun.BindingSuccess || mapped.GetFrom(response) != nil || mapped.String() != p.addr(component).String() {
			p.t.Fatalf("the response is %v, for %v: %v", response, mapped, err)
		}
	}
}

// A webSocket sorts what arrives into DTLS and the rest.
type webSocket struct {
	*net.UDPConn
	handshakes *packetio.Buffer
	rest       chan []byte
}

func newWebSocket(t *testing.T) *webSocket {
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0))))
	t.Cleanup(func() { _ = conn.Close() })
	s := &webSocket{conn, packetio.NewBuffer(), make(chan []byte, 1000)}
	go func() {
		for {
			buffer := make([]byte, 2000)
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			if s.rest <- buffer[:n]; isDTLS(buffer) {
				_, _ = s.handshakes.Write(buffer[:n], nil)
			}
		}
	}()
	return s
}

// A handshakeSocket is what pion/dtls has of a socket, until it is detached.
type handshakeSocket struct {
	*webSocket
	peer     *webPeer
	detached atomic.Bool
}

func (s *handshakeSocket) ReadFrom(b []byte) (n int, _ net.Addr, err error) {
	for {
		if n, _, err = s.handshakes.Read(b, nil); err != nil || s.peer.lose == nil || !s.peer.lose(b[:n]) {
			return n, s.LocalAddr(), err
		}
	}
}

func (s *handshakeSocket) WriteTo(b []byte, _ net.Addr) (int, error) {
	if !s.detached.Load() {
		s.peer.send(slices.Index(s.peer.sockets[:], s.webSocket), b)
		if s.peer.onSend != nil {
			s.peer.onSend()
		}
	}
	return len(b), nil
}

func (s *handshakeSocket) SetReadDeadline(t time.Time) error { return s.handshakes.SetReadDeadline(t) }
func (*handshakeSocket) SetWriteDeadline(time.Time) error    { return nil }
func (*handshakeSocket) Close() error                        { return nil }

// shake runs a handshake in the role that the two SDP bodies give the peer, and takes its keys.
func (p *webPeer) shake(component int, retransmission time.Duration) error {
	client, want := p.setup == "active" || p.attribute("setup") == "passive", p.attribute("fingerprint")
	socket := &handshakeSocket{webSocket: p.sockets[component], peer: p}
	certificates := dtls.WithCertificates(p.certificate)
	if p.sendsNoProof {
		certificates = dtls.WithGetClientCertificate(func(*dtls.CertificateRequestInfo) (*tls.Certificate, error) { return new(tls.Certificate), nil })
	}
	profiles, timer := dtls.WithSRTPProtectionProfiles(p.profile), dtls.WithFlightInterval(retransmission)
	var conn *dtls.Conn
	if client {
		conn = must(dtls.ClientWithOptions(socket, p.relay(component), certificates, profiles, timer, dtls.WithInsecureSkipVerify(true)))
	} else {
		conn = must(dtls.ServerWithOptions(socket, p.relay(component), certificates, profiles, timer, dtls.WithClientAuth(dtls.RequireAnyClientCert)))
	}
	defer func() {
		socket.detached.Store(true)
		_ = conn.Close()
	}()
	if err := conn.HandshakeContext(patience(p.t)); err != nil {
		return err
	}
	state, _ := conn.ConnectionState()
	if got := digest(state.PeerCertificates[0]); got != want {
		return fmt.Errorf("the relay's certificate is %s, and its SDP gave %s", got, want)
	}
	config := srtp.Config{Profile: srtp.ProtectionProfile(p.profile)}
	err := config.ExtractSessionKeysFromDTLS(&state, client)
	for i := component; i < 2; i++ {
		p.seal[i] = must(srtp.CreateContext(config.Keys.LocalMasterKey, config.Keys.LocalMasterSalt, config.Profile))
		p.open[i] = must(srtp.CreateContext(config.Keys.RemoteMasterKey, config.Keys.RemoteMasterSalt, config.Profile, srtp.SRTPReplayProtection(64)))
	}
	return err
}

// connect does whatever the peer's SDP and the relay's call for.
func (p *webPeer) connect() {
	p.t.Helper()
	for component := range 2 {
		if component == 1 && p.mux {
			break
		}
		if p.fragment != "" {
			p.check(component, true)
		}
		if p.setup == "" {
			continue
		}
		if err := p.shake(component, 100*time.Millisecond); err != nil {
			p.t.Fatal(err)
		}
	}
}

// sendRTP sends a packet, and returns its payload.
func (p *webPeer) sendRTP() []byte {
	p.sequence++
	payload := []byte(strings.Repeat(rand.Text()[:16], 10))
	packet := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: p.ssrc, SequenceNumber: p.sequence, Timestamp: 160 * uint32(p.sequence)}, Payload: payload}
	datagram := must(packet.Marshal())
	if p.seal[0] != nil {
		datagram = must(p.seal[0].EncryptRTP(nil, datagram, nil))
	}
	p.send(0, datagram)
	return payload
}

func arrived(payload []byte) func(phone.Received) bool {
	return func(r phone.Received) bool {
		return len(r.RTP) > 0 && bytes.Equal(r.RTP[len(r.RTP)-1].Payload, payload)
	}
}

// talk checks that the peer and a phone each get what the other sends.
func (p *webPeer) talk(other *phone.Media) {
	p.t.Helper()
	if _, err := other.Wait(patience(p.t), arrived(p.sendRTP())); err != nil {
		p.t.Fatal(err)
	}
	p.hear(other)
}

// hear returns the sequence number of the packet that it gets.
func (p *webPeer) hear(other *phone.Media) uint16 {
	p.t.Helper()
	if err := other.SendFast(patience(p.t), 1); err != nil {
		p.t.Fatal(err)
	}
	datagram := p.receive(0, isMedia)
	if p.open[0] != nil {
		datagram = must(p.open[0].DecryptRTP(nil, datagram, nil))
	}
	var packet rtp.Packet
	if err := packet.Unmarshal(datagram); err != nil || packet.SSRC != other.SSRC() || len(packet.Payload) != 160 {
		p.t.Fatalf("got %v: %v", packet, err)
	}
	return packet.SequenceNumber
}

// forgetHandshakes drops DTLS that came too late for the last handshake, and would confuse the next.
func (s *webSocket) forgetHandshakes() {
	for s.handshakes.Count() > 0 {
		_, _, _ = s.handshakes.Read(make([]byte, 2000), nil)
	}
}
