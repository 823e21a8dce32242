//go:build linux

package main

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	"github.com/pion/srtp/v3"
)

// dtlsKeys are one phone's keys by RFC 5764. The phone is the client.
type dtlsKeys struct{ certificate tls.Certificate }

// withDTLS secures the caller's leg alone, as a browser's would be.
func withDTLS(caller *phone) {
	caller.keys, caller.mux = &dtlsKeys{must(selfsign.GenerateSelfSigned())}, true
}

func (k *dtlsKeys) describe() (profile, attributes string) {
	fingerprint := strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(k.certificate.Certificate[0])), " ", ":")
	return "UDP/TLS/RTP/SAVP", "a=rtcp-mux\r\na=setup:active\r\na=fingerprint:sha-256 " + fingerprint + "\r\n"
}

func (k *dtlsKeys) learn(*phone, string) {}

// shakeHands gives keys to the callers that use DTLS. For that time they have real sockets.
func (t *trial) shakeHands(callers []*phone) {
	if _, ok := callers[0].keys.(*dtlsKeys); !ok {
		return
	}
	t.load.shell(t.ctx, fmt.Sprintf("ip address add %s dev lo", callerIP))
	t.relay.shell(t.ctx, fmt.Sprintf("ip route add %s via %s", callerIP, loadIP))
	for _, p := range callers {
		p.keys.(*dtlsKeys).shakeHands(t, p)
	}
	t.relay.shell(t.ctx, fmt.Sprintf("ip route delete %s", callerIP))
	t.load.shell(t.ctx, fmt.Sprintf("ip address delete %s/32 dev lo", callerIP))
}

func (k *dtlsKeys) shakeHands(t *trial, p *phone) {
	var socket *net.UDPConn
	check(t.load.do(func() (err error) {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.addr))
		return err
	}))
	conn := must(dtls.ClientWithOptions(socket, net.UDPAddrFromAddrPort(p.relay), dtls.WithCertificates(k.certificate),
		dtls.WithInsecureSkipVerify(true), dtls.WithSRTPProtectionProfiles(dtls.SRTP_AES128_CM_HMAC_SHA1_80)))
	defer conn.Close()
	defer socket.Close() // first, so that the relay is not told of an end
	ctx, cancel := context.WithTimeout(t.ctx, 10*time.Second)
	defer cancel()
	check(conn.HandshakeContext(ctx))

	state, _ := conn.ConnectionState() // It has one after a handshake.
	config := srtp.Config{Profile: srtp.ProtectionProfileAes128CmHmacSha1_80}
	check(config.ExtractSessionKeysFromDTLS(&state, true))
	p.send = newContext(slices.Concat(config.Keys.LocalMasterKey, config.Keys.LocalMasterSalt), config.Profile)
	p.receive = newContext(slices.Concat(config.Keys.RemoteMasterKey, config.Keys.RemoteMasterSalt), config.Profile)
}
