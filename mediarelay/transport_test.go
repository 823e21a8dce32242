package mediarelay_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

const (
	callerKey = "Y2FsbGVyY2FsbGVyY2FsbGVyY2FsbGVyY2FsbGVy"
	calleeKey = "Y2FsbGVlY2FsbGVlY2FsbGVlY2FsbGVlY2FsbGVl"
)

// body makes SDP from a shorthand: a profile, then any of "key", "mux", "dtls",
// "sendonly" and "recvonly". It leaves so little bandwidth for RTCP that the relay
// reports only at the call's end, however slowly a test runs.
func body(shorthand, key string, port uint16) []byte {
	words := strings.Fields(shorthand)
	text := fmt.Sprintf("v=0\r\nc=IN IP4 %s\r\nm=audio %d %s 0\r\nb=RS:1\r\nb=RR:1\r\na=rtcp-xr:voip-metrics\r\n", loopback, port, words[0])
	for _, word := range words[1:] {
		text += map[string]string{
			"key":      "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + key,
			"mux":      "a=rtcp-mux",
			"dtls":     "a=fingerprint:sha-256 00",
			"sendonly": "a=sendonly",
			"recvonly": "a=recvonly",
		}[word] + "\r\n"
	}
	return []byte(text)
}

func shorthand(sdp []byte, err error) string {
	if errors.Is(err, sdpxr.ErrUnusable) {
		return "refused"
	}
	text := string(regexp.MustCompile(`m=audio \d+ (\S+)`).FindSubmatch(sdp)[1])
	for _, line := range [][2]string{{"a=crypto", "key"}, {"a=rtcp-mux", "mux"}, {"a=fingerprint", "dtls"}} {
		if bytes.Contains(sdp, []byte(line[0])) {
			text += " " + line[1]
		}
	}
	if bytes.Contains(sdp, []byte(callerKey)) || bytes.Contains(sdp, []byte(calleeKey)) {
		text += " and the other leg's key"
	}
	return text
}

func between(t *testing.T, relay *mediarelay.Relay, a, b mediarelay.Transport) *mediarelay.Session {
	return newSession(t, relay, mediarelay.SessionConfig{Caller: &mediarelay.Trunk{Transport: a}, Callee: &mediarelay.Trunk{Transport: b}})
}

func TestEachLegGetsItsOwnTransport(t *testing.T) {
	type settings = mediarelay.Transport
	var follow settings
	offer, require, refuse := settings{SRTP: mediarelay.SRTPOffer}, settings{SRTP: mediarelay.SRTPRequire}, settings{SRTP: mediarelay.SRTPRefuse}
	const dtls = "UDP/TLS/RTP/SAVPF mux dtls"
	relay := newRelay(t, mediarelay.Config{})
	for _, tc := range []struct {
		name           string
		caller, callee settings
		// The caller's offer, what the callee gets, its answer, and what the caller gets.
		steps []string
	}{
		{"SRTP to SRTP", follow, follow, []string{"RTP/SAVP key", "RTP/SAVP key", "RTP/SAVP key", "RTP/SAVP key"}},
		{"SRTP to RTP", follow, refuse, []string{"RTP/SAVPF key dtls", "RTP/AVPF", "RTP/AVPF", "RTP/SAVPF key"}},
		{"RTP to SRTP", follow, require, []string{"RTP/AVP", "RTP/SAVP key", "RTP/SAVP key", "RTP/AVP"}},
		{"optional, taken", follow, offer, []string{"RTP/AVP", "RTP/AVP key", "RTP/AVP key", "RTP/AVP"}},
		{"optional, declined by the callee", follow, follow, []string{"RTP/AVP key", "RTP/AVP key", "RTP/AVP", "RTP/AVP"}},
		{"optional, taken by the relay", offer, refuse, []string{"RTP/AVP key", "RTP/AVP", "RTP/AVP", "RTP/AVP key"}},
		{"optional, refused by the relay", refuse, follow, []string{"RTP/AVP key", "RTP/AVP", "RTP/AVP key", "RTP/AVP"}},
		{"required of the caller", require, follow, []string{"RTP/AVP", "refused"}},
		{"refused of the caller", refuse, follow, []string{"RTP/SAVP key", "refused"}},
		{"a plain answer to SRTP", follow, require, []string{"RTP/AVP", "RTP/SAVP key", "RTP/AVP", "refused"}},
		{"an SRTP answer to plain", follow, follow, []string{"RTP/AVP", "RTP/AVP", "RTP/SAVP key", "refused"}},
		{"DTLS passes", require, follow, []string{dtls, dtls, dtls, dtls}},
		{"DTLS cannot be ended", follow, refuse, []string{dtls, "refused"}},
		{"mux passes", follow, follow, []string{"RTP/AVP mux", "RTP/AVP mux", "RTP/AVP", "RTP/AVP"}},
		{"mux offered", follow, settings{Mux: mediarelay.PreferenceOffer}, []string{"RTP/AVP", "RTP/AVP mux", "RTP/AVP mux", "RTP/AVP"}},
		{"demux", settings{Mux: mediarelay.PreferenceOffer}, settings{Mux: mediarelay.PreferenceRefuse}, []string{"RTP/AVP mux", "RTP/AVP", "RTP/AVP", "RTP/AVP mux"}},
		{"feedback refused", follow, settings{Feedback: mediarelay.PreferenceRefuse}, []string{"RTP/AVPF", "RTP/AVP", "RTP/AVP", "RTP/AVPF"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := between(t, relay, tc.caller, tc.callee)
			if got := shorthand(s.Offer(caller, body(tc.steps[0], callerKey, 4000))); got != tc.steps[1] {
				t.Fatalf("the callee got %q, want %q", got, tc.steps[1])
			}
			if len(tc.steps) == 2 {
				return
			}
			if got := shorthand(s.Answer(callee, body(tc.steps[2], calleeKey, 4002))); got != tc.steps[3] {
				t.Errorf("the caller got %q, want %q", got, tc.steps[3])
			}
		})
	}
}

func TestANewOfferKeepsEachLegsProtection(t *testing.T) {
	s := between(t, newRelay(t, mediarelay.Config{}), mediarelay.Transport{}, mediarelay.Transport{})
	s.SetTransport(callee, mediarelay.Transport{SRTP: mediarelay.SRTPRefuse})
	secure, plain := body("RTP/SAVP key", callerKey, 4000), body("RTP/AVP", "", 4002)
	must(s.Offer(caller, secure))
	ours := must(sdpxr.Parse(must(s.Answer(callee, plain)))).Media[0].Crypto[0]
	s.SetTransport(callee, mediarelay.Transport{})

	again, err := s.Offer(callee, plain)
	if shorthand(again, err) != "RTP/SAVP key" || !bytes.Contains(again, []byte(ours)) {
		t.Errorf("the caller was offered\n%s\nwant SRTP under the same key", again)
	}
	must(s.Answer(caller, secure))
	if got := shorthand(s.Offer(caller, secure)); got != "RTP/AVP" {
		t.Errorf("the callee was offered %q", got)
	}
}

// endpoint is a peer that multiplexes RTCP, and uses pion for SRTP if it has keys.
type endpoint struct {
	t       *testing.T
	conn    *net.UDPConn
	relay   netip.AddrPort
	out, in *srtp.Context
}

func newEndpoint(t *testing.T) *endpoint {
	e := &endpoint{t: t, conn: must(net.ListenUDP("udp", &net.UDPAddr{IP: loopback.AsSlice()}))}
	t.Cleanup(func() { _ = e.conn.Close() })
	return e
}

func (e *endpoint) port() uint16 { return e.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (e *endpoint) aim(sdp []byte, ownKey string) {
	media := must(sdpxr.Parse(sdp)).Media[0]
	e.relay = media.Addr
	context := func(key string) *srtp.Context {
		master := must(base64.StdEncoding.DecodeString(key))
		return must(srtp.CreateContext(master[:16], master[16:], srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.SRTCPReplayProtection(64)))
	}
	if len(media.Crypto) > 0 {
		_, theirs, _ := strings.Cut(media.Crypto[0], "inline:")
		e.out, e.in = context(ownKey), context(theirs)
	}
}

func isRTCP(datagram []byte) bool { return datagram[1] >= 200 && datagram[1] <= 207 }

// send returns the datagram as it went on the wire.
func (e *endpoint) send(datagram []byte) []byte {
	switch {
	case e.out == nil:
	case isRTCP(datagram):
		datagram = must(e.out.EncryptRTCP(nil, datagram, nil))
	default:
		datagram = must(e.out.EncryptRTP(nil, datagram, nil))
	}
	must(e.conn.WriteToUDPAddrPort(datagram, e.relay))
	return datagram
}

// next returns the next datagram that wanted accepts, decrypted.
func (e *endpoint) next(wanted func([]byte) bool) []byte {
	e.t.Helper()
	_ = e.conn.SetReadDeadline(time.Now().Add(time.Minute))
	for {
		datagram := make([]byte, 1500)
		n, err := e.conn.Read(datagram)
		switch datagram = datagram[:n]; {
		case err != nil, e.in == nil:
		case isRTCP(datagram):
			datagram, err = e.in.DecryptRTCP(nil, datagram, nil)
		default:
			datagram, err = e.in.DecryptRTP(nil, datagram, nil)
		}
		if err != nil {
			e.t.Fatal(err)
		}
		if wanted(datagram) {
			return datagram
		}
	}
}

func speech(ssrc uint32, sequence uint16) []byte {
	header := rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: sequence, Timestamp: 160 * uint32(sequence)}
	return must((&rtp.Packet{Header: header, Payload: bytes.Repeat([]byte{byte(sequence)}, 160)}).Marshal())
}

func TestSRTPIsMeasuredFilteredAndReportedOn(t *testing.T) {
	for profile, setting := range map[string]mediarelay.SRTP{"RTP/SAVP key": mediarelay.SRTPFollow, "RTP/AVP": mediarelay.SRTPRefuse} {
		t.Run(profile, func(t *testing.T) {
			s := between(t, newRelay(t, mediarelay.Config{}), mediarelay.Transport{}, mediarelay.Transport{SRTP: setting})
			a, b := newEndpoint(t), newEndpoint(t)
			b.aim(must(s.Offer(caller, body("RTP/SAVP key mux", callerKey, a.port()))), calleeKey)
			a.aim(must(s.Answer(callee, body(profile+" mux", calleeKey, b.port()))), callerKey)

			for _, sequence := range []uint16{1, 2, 4} {
				// Each of the caller's packets is replayed, and followed by one in the clear.
				must(a.conn.WriteToUDPAddrPort(a.send(speech(0xA, sequence)), a.relay))
				must(a.conn.WriteToUDPAddrPort(speech(0xA, 3), a.relay))
				b.send(speech(0xB, sequence))
				if !bytes.Equal(b.next(isRTP), speech(0xA, sequence)) || !bytes.Equal(a.next(isRTP), speech(0xB, sequence)) {
					t.Fatalf("packet %d did not cross intact", sequence)
				}
			}

			rr := &rtcp.ReceiverReport{SSRC: 0xB}
			unlisted := &rtcp.ExtendedReport{SenderSSRC: 0xB, Reports: []rtcp.ReportBlock{&rtcp.StatisticsSummaryReportBlock{SSRC: 0xA}}}
			b.send(must(rtcp.Marshal([]rtcp.Packet{rr, unlisted})))
			if got := a.next(func(d []byte) bool { return bytes.HasPrefix(d, must(rr.Marshal())) }); len(got) != 8 {
				t.Errorf("the unlisted block was forwarded: %x", got)
			}

			if m := s.Snapshot().Streams[0].Measured; m.PacketsReceived != 3 || m.PacketsLost != 1 || m.PacketsDuplicate != 0 {
				t.Errorf("measured %+v", m)
			}
			id, rec := s.Snapshot().ID, s.Close()
			a.next(func(d []byte) bool {
				packets := must(rtcp.Unmarshal(d))
				xr, ok := packets[len(packets)-1].(*rtcp.ExtendedReport)
				return ok && xr.Reports[0].(*rtcp.VoIPMetricsReportBlock).LossRate == 64
			})
			if got := *rec.Legs[0].Media[0].Encryption; got != "AES_CM_128_HMAC_SHA1_80" || rec.ID != id {
				t.Errorf("encryption %q; the ID went from %s to %s", got, id, rec.ID)
			}
		})
	}
}

func TestTheRecordSaysWhyEndToEndMediaGotNoXR(t *testing.T) {
	s := between(t, newRelay(t, mediarelay.Config{}), mediarelay.Transport{}, mediarelay.Transport{})
	must(s.Offer(caller, body("UDP/TLS/RTP/SAVPF dtls", "", 4000)))
	must(s.Answer(callee, body("UDP/TLS/RTP/SAVPF dtls", "", 4002)))
	if leg := s.Close().Legs[0]; leg.XR.NotInjected == nil || *leg.Media[0].Encryption != "end-to-end" {
		t.Errorf("leg = %+v", leg)
	}
}

func TestNATSendsToTheSignallingAddress(t *testing.T) {
	s := between(t, newRelay(t, mediarelay.Config{}), mediarelay.Transport{NAT: true}, mediarelay.Transport{})
	s.SetSignalling(caller, loopback)
	a, b := newEndpoint(t), newEndpoint(t)
	private := bytes.Replace(body("RTP/AVP", "", a.port()), []byte(loopback.String()), []byte("127.9.9.9"), 1)
	b.aim(must(s.Offer(caller, private)), "")
	must(s.Answer(callee, body("RTP/AVP", "", b.port())))
	b.send(speech(0xB, 1))
	a.next(func(d []byte) bool { return bytes.Equal(d, speech(0xB, 1)) })
}

func TestACallMaySpiralThroughTheRelay(t *testing.T) {
	relay, a, b := newRelay(t, mediarelay.Config{}), newEndpoint(t), newEndpoint(t)
	var follow mediarelay.Transport
	first, second := between(t, relay, follow, follow), between(t, relay, follow, follow)
	b.aim(must(second.Offer(caller, must(first.Offer(caller, body("RTP/AVP", "", a.port()))))), "")
	a.aim(must(first.Answer(callee, must(second.Answer(callee, body("RTP/AVP", "", b.port()))))), "")
	a.send(speech(0xA, 1))
	b.send(speech(0xB, 1))
	if !bytes.Equal(b.next(isRTP), speech(0xA, 1)) || !bytes.Equal(a.next(isRTP), speech(0xB, 1)) {
		t.Error("the packets did not cross intact")
	}
}
