package dtls

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/logging"
	"github.com/pion/srtp/v3"
	"github.com/pion/transport/v5/packetio"
)

// Timeout is how long a handshake may take.
const Timeout = 30 * time.Second

const (
	// firstRetransmission is shorter than RFC 6347's second, as a caller is waiting to be heard.
	firstRetransmission = 200 * time.Millisecond
	// maxHandshakeBytes bounds what a peer can make one handshake read, retransmissions included.
	maxHandshakeBytes = 128 << 10
)

// The ways in which a handshake fails, apart from those that pion/dtls names.
var (
	ErrFingerprint = errors.New("the peer's certificate does not match the fingerprint in its SDP")
	ErrTimeout     = errors.New("the peer did not complete the handshake in time")
	errNoSRTP      = errors.New("the peer did not agree on an SRTP profile")
)

// profiles are in order of preference. pion's two packages both number them as IANA does.
var profiles = []dtls.SRTPProtectionProfile{
	dtls.SRTP_AEAD_AES_128_GCM, dtls.SRTP_AEAD_AES_256_GCM, dtls.SRTP_AES128_CM_HMAC_SHA1_80, dtls.SRTP_AES128_CM_HMAC_SHA1_32,
}

// A handshake is one run of the protocol. To pion/dtls it is the socket.
type handshake struct {
	inbox  *packetio.Buffer
	cancel context.CancelFunc
	// received counts bytes. The association's lock guards it.
	received int

	mu sync.Mutex
	// send is nil once nothing more may be sent, and last is the latest datagram that was.
	send func(datagram []byte)
	last []byte
}

// run shakes hands, and returns the SRTP profile and keys (RFC 5764 §4.2).
func (h *handshake) run(ctx context.Context, own *Certificate, terms Terms) (agreed srtp.Config, err error) {
	conn, err := h.connection(own, terms)
	if err != nil {
		return agreed, err
	}
	defer conn.Close()
	defer h.mute() // Closing sends close_notify, at which the peer would end the call's media.
	switch err := conn.HandshakeContext(ctx); {
	case errors.Is(err, ErrFingerprint):
		return agreed, ErrFingerprint
	case errors.Is(err, context.DeadlineExceeded):
		return agreed, ErrTimeout
	case err != nil:
		return agreed, fmt.Errorf("%.200w", err)
	}
	profile, chosen := conn.SelectedSRTPProtectionProfile()
	state, known := conn.ConnectionState()
	if !chosen || !known {
		return agreed, errNoSRTP
	}
	agreed.Profile = srtp.ProtectionProfile(profile)
	err = agreed.ExtractSessionKeysFromDTLS(&state, terms.Client)
	return agreed, err
}

func (h *handshake) connection(own *Certificate, terms Terms) (*dtls.Conn, error) {
	certificate, err := own.forTLS()
	if err != nil {
		return nil, err
	}
	verify := dtls.WithVerifyPeerCertificate(func(chain [][]byte, _ [][]*x509.Certificate) error {
		if len(chain) == 0 || !terms.Fingerprints.match(chain[0]) {
			return ErrFingerprint
		}
		return nil
	})
	useSRTP := dtls.WithSRTPProtectionProfiles(profiles...)
	timer := dtls.WithFlightInterval(firstRetransmission)
	quiet := dtls.WithLoggerFactory(&logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled})
	if terms.Client {
		// Fingerprints take the place of certificate authorities, even of those that a server names, as Linphone does.
		always := dtls.WithGetClientCertificate(func(*dtls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil })
		return dtls.ClientWithOptions(h, h.LocalAddr(), always, verify, useSRTP, timer, quiet, dtls.WithInsecureSkipVerify(true))
	}
	// A cookie would cost a round trip, and only a source that may be sent media gets this far.
	return dtls.ServerWithOptions(h, h.LocalAddr(), dtls.WithCertificates(certificate), verify, useSRTP, timer, quiet,
		dtls.WithClientAuth(dtls.RequireAnyClientCert), dtls.WithInsecureSkipVerifyHello(true))
}

// deliver queues a datagram from the peer, and reports whether there was room.
func (h *handshake) deliver(datagram []byte) bool {
	if h.received += len(datagram); h.received > maxHandshakeBytes {
		return false
	}
	_, err := h.inbox.Write(datagram, nil)
	return err == nil
}

// mute stops all sending, and returns the last datagram that was sent.
func (h *handshake) mute() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.send = nil
	return h.last
}

func (h *handshake) WriteTo(datagram []byte, _ net.Addr) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.send != nil {
		h.last = bytes.Clone(datagram)
		h.send(datagram)
	}
	return len(datagram), nil
}

func (h *handshake) ReadFrom(b []byte) (int, net.Addr, error) {
	n, _, err := h.inbox.Read(b, nil)
	return n, h.LocalAddr(), err
}

func (h *handshake) Close() error                      { return h.inbox.Close() }
func (h *handshake) SetDeadline(t time.Time) error     { return h.inbox.SetReadDeadline(t) }
func (h *handshake) SetReadDeadline(t time.Time) error { return h.inbox.SetReadDeadline(t) }
func (*handshake) SetWriteDeadline(time.Time) error    { return nil }

// LocalAddr stands for both ends: the forwarder knows the real addresses, which may change.
func (*handshake) LocalAddr() net.Addr { return &net.UDPAddr{} }

// clientRandom returns what tells one handshake from another, if a datagram starts with
// the first fragment of a ClientHello (RFC 6347 §4.1, §4.2.2).
func clientRandom(datagram []byte) (random [32]byte, ok bool) {
	const (
		handshakeRecord, clientHello        = 22, 1
		epochAt, typeAt, offsetAt, randomAt = 3, 13, 19, 27
	)
	if len(datagram) < randomAt+len(random) || datagram[0] != handshakeRecord || datagram[typeAt] != clientHello ||
		string(datagram[epochAt:][:2]) != "\x00\x00" || string(datagram[offsetAt:][:3]) != "\x00\x00\x00" {
		return random, false
	}
	return [32]byte(datagram[randomAt:]), true
}
