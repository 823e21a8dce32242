//go:build linux

package test

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"
	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

// resumeTalking sends until both ends hear each other again, and then checks that all arrives.
func (c *conversation) resumeTalking(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return c.talk(ctx, 5)
	})
	must(t, c.talk(deadline(t), 10))
}

func (s *station) kill() {
	s.signal(syscall.SIGKILL)
	<-s.exited
}

func TestAStandbyTakesOverFromALostHost(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"b2bua", "proxy"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			p := newPair(t).set("sip", "mode: "+mode).start()
			for path, want := range map[string]int{"/healthz": http.StatusOK, "/readyz": http.StatusServiceUnavailable} {
				if status, _ := p.b.get(path); status != want {
					t.Errorf("the standby answers %s with %d, want %d", path, status, want)
				}
			}
			ctx, bySIP, byNG := deadline(t), p.a.call(), p.a.newConversation()
			must(t, p.a.proxyCall("by-ng").connect(ctx, byNG))
			must(t, bySIP.talk(ctx, 10))
			p.awaitCopied(p.a, p.b, 2)

			p.a.kill()
			p.take(p.a)
			down := time.Now()
			p.give(p.b)
			p.b.awaitPair("active", anyhow)
			bySIP.resumeTalking(t)
			byNG.resumeTalking(t)
			p.a.start().awaitPair("standby", protected)

			bySIP.callerMedia = p.a.callerHost.media(t, phone.MediaConfig{})
			must(t, bySIP.caller.Reinvite(ctx, bySIP.callerMedia))
			must(t, bySIP.talk(ctx, 10))
			must(t, bySIP.caller.HangUp(ctx))
			awaitEnd(t, bySIP.callee)
			must(t, p.b.proxyCall("by-ng").hangUp(ctx))
			p.records(2)

			// Nor may the old node find the calls again when it is next active.
			p.take(p.b)
			p.give(p.a)
			p.a.awaitPair("active", protected)
			p.a.exit(syscall.SIGINT)
			for _, call := range p.records(2) {
				checkHungUp(t, call, record.Caller)
				checkNoLoss(t, call)
				if gaps := call.MeasurementGaps; call.Node != "b" || len(gaps) != 1 || gaps[0].From.After(down) || gaps[0].To.Before(down) {
					t.Errorf("want a record from b, with one gap around %v: %s", down, asJSON(call))
				}
			}
		})
	}
}

func TestRingingCallsGoOnThroughAPlannedSwitch(t *testing.T) {
	t.Parallel()
	p := newPair(t).start()
	calls, ctx := errgroup.WithContext(deadline(t))
	ring := func() *conversation {
		c := p.a.newConversation()
		calls.Go(func() (err error) {
			c.caller, err = p.a.caller.Dial(ctx, p.a.sip, "1000", c.callerMedia)
			return err
		})
		var err error
		c.callee, err = p.a.callee.Accept(ctx)
		must(t, err)
		return c
	}
	answer := func(c *conversation) { calls.Go(func() error { return c.callee.Answer(ctx, c.calleeMedia) }) }
	during, after := ring(), ring()

	p.take(p.a)
	answer(during) // No node has the address, so only a repeat of the 200 can arrive.
	p.a.awaitPair("standby", anyhow)
	p.give(p.b)
	p.b.awaitPair("active", anyhow)
	answer(after)
	must(t, calls.Wait())

	for _, c := range []*conversation{during, after} {
		must(t, c.talk(deadline(t), 10))
		must(t, c.caller.HangUp(deadline(t)))
		awaitEnd(t, c.callee)
	}
	for _, call := range p.records(2) {
		if checkHungUp(t, call, record.Caller); call.Node != "b" || len(call.Attempts) != 1 {
			t.Errorf("want a record from b, with one attempt: %s", asJSON(call))
		}
	}
}

func TestANodeThatCannotBecomeActiveFailsItsHealthCheck(t *testing.T) {
	t.Parallel()
	b := newPair(t).b
	squatter, err := b.host.listenUDP(netip.MustParseAddrPort("0.0.0.0:5060"))
	must(t, err)
	defer squatter.Close()
	b.start()
	for _, step := range []struct {
		change string
		want   int
	}{{"add", http.StatusServiceUnavailable}, {"delete", http.StatusOK}} {
		b.host.namespace.IP("address " + step.change + " " + floating + "/32 dev eth0")
		b.await(func() error {
			if status, body := b.get("/healthz"); status != step.want {
				return fmt.Errorf("/healthz is %d %q, want %d", status, body, step.want)
			}
			return nil
		})
	}
}

func TestKeepalivedMovesTheCalls(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.a.start()
	p.b.start()
	first := p.keepalived(p.a)
	p.a.awaitPair("active", protected)
	p.keepalived(p.b).expect("Entering BACKUP STATE")
	ctx, c := deadline(t), p.a.call()
	must(t, c.talk(ctx, 10))

	first.stop() // a planned switch
	p.b.awaitPair("active", protected)
	p.a.awaitPair("standby", protected)
	c.resumeTalking(t)

	p.keepalived(p.a).expect("Entering BACKUP STATE")
	p.awaitCopied(p.b, p.a, 1)
	p.b.kill() // which the health check must notice
	p.a.awaitPair("active", anyhow)
	c.resumeTalking(t)
	must(t, c.callee.HangUp(ctx))
	awaitEnd(t, c.caller)
	call := p.records(1)[0]
	if checkHungUp(t, call, record.Callee); len(call.MeasurementGaps) != 2 {
		t.Errorf("want two gaps: %s", asJSON(call.MeasurementGaps))
	}
}

func TestANodeThatWasCutOffWritesNoRecord(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.a.set("media", "timeout: 5s")
	ctx, c := deadline(t), p.start().a.newConversation()
	must(t, p.a.proxyCall("by-ng").connect(ctx, c))
	stopTalking := c.keepTalking(t)
	p.awaitCopied(p.a, p.b, 1)
	stopTalking()

	p.cutOff()
	p.give(p.b)
	c.resumeTalking(t)
	p.a.awaitPair("active", func(s pairStatus) bool { return !s.Protected && s.RecordsWaiting == 1 })
	p.take(p.a)
	p.reconnect()
	p.a.awaitPair("standby", func(s pairStatus) bool { return s.Protected && s.RecordsWaiting == 0 })
	must(t, c.talk(ctx, 10))
	must(t, p.b.proxyCall("by-ng").hangUp(ctx))
	checkHungUp(t, p.records(1)[0], record.Caller)
}

// A secureCallee answers an offer over a socket, and returns what opens the SBC's packets.
type secureCallee func(t *testing.T, conn *net.UDPConn, offer string, answer func(attributes string)) (key, salt []byte)

func answerWithSDES(t *testing.T, _ *net.UDPConn, offer string, answer func(string)) (key, salt []byte) {
	answer("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + strings.Repeat("key0", 10) + "\r\n")
	master, err := base64.StdEncoding.DecodeString(regexp.MustCompile(`AES_CM_128_HMAC_SHA1_80 inline:([\w+/]+)`).FindStringSubmatch(offer)[1])
	must(t, err)
	return master[:16], master[16:]
}

func answerWithDTLS(t *testing.T, conn *net.UDPConn, offer string, answer func(string)) (key, salt []byte) {
	certificate, err := selfsign.GenerateSelfSigned()
	must(t, err)
	digest := strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(certificate.Certificate[0])), " ", ":")
	answer("a=setup:active\r\na=rtcp-mux\r\na=fingerprint:sha-256 " + digest + "\r\n")
	client, err := dtls.ClientWithOptions(lent{conn}, net.UDPAddrFromAddrPort(audioAt(offer)), dtls.WithCertificates(certificate),
		dtls.WithSRTPProtectionProfiles(dtls.SRTP_AES128_CM_HMAC_SHA1_80), dtls.WithInsecureSkipVerify(true))
	must(t, err)
	defer client.Close()
	must(t, client.HandshakeContext(deadline(t)))
	state, _ := client.ConnectionState()
	config := srtp.Config{Profile: srtp.ProtectionProfileAes128CmHmacSha1_80}
	must(t, config.ExtractSessionKeysFromDTLS(&state, true))
	return config.Keys.RemoteMasterKey, config.Keys.RemoteMasterSalt
}

// lent is a socket that its borrower can neither close nor say goodbye on.
type lent struct{ net.PacketConn }

func (lent) Close() error { return nil }

func (l lent) WriteTo(b []byte, to net.Addr) (int, error) {
	const alert = 21
	if b[0] == alert {
		return len(b), nil
	}
	return l.PacketConn.WriteTo(b, to)
}

func audioAt(sdp string) netip.AddrPort {
	return netip.MustParseAddrPort(floating + ":" + regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(sdp)[1])
}

func TestNoKeystreamIsUsedTwiceAcrossTakeovers(t *testing.T) {
	t.Parallel()
	for profile, secure := range map[string]secureCallee{"RTP/SAVP": answerWithSDES, "UDP/TLS/RTP/SAVP": answerWithDTLS} {
		t.Run(profile, func(t *testing.T) {
			t.Parallel()
			checkKeystreams(t, profile, secure)
		})
	}
}

// The caller repeats its sequence numbers to each node, with other payloads. The callee
// refuses an index that it has seen, so all that it accepts had a keystream of its own.
func checkKeystreams(t *testing.T, profile string, secure secureCallee) {
	p := newPair(t).start()
	ctx, call := deadline(t), p.a.proxyCall("srtp")
	caller, err := p.a.callerHost.listenUDP(netip.AddrPortFrom(p.a.callerHost.addr, 4000))
	must(t, err)
	defer caller.Close()
	callee, err := p.a.calleeHost.listenUDP(netip.AddrPortFrom(p.a.calleeHost.addr, 4000))
	must(t, err)
	defer callee.Close()
	sdp := func(h host, profile, more string) string {
		return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio 4000 %s 0\r\n%s", h.addr, profile, more)
	}
	offer, err := call.command(ctx, "offer", bencode.Dict{"sdp": sdp(p.a.callerHost, "RTP/AVP", ""), "rtpp-flags": profile + " rtcp-mux-offer"})
	must(t, err)
	var relay netip.AddrPort
	key, salt := secure(t, callee, offer["sdp"].(string), func(attributes string) {
		answer, err := call.command(ctx, "answer", bencode.Dict{"to-tag": "callee", "SIP-code": "200", "sdp": sdp(p.a.calleeHost, profile, attributes)})
		must(t, err)
		relay = audioAt(answer["sdp"].(string))
	})
	receiver, err := srtp.CreateContext(key, salt, srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.SRTPReplayProtection(64))
	must(t, err)
	p.awaitCopied(p.a, p.b, 1) // by when the SBC has its keys too

	speak := func(words string) {
		buffer := make([]byte, 1500)
		for sequence := range uint16(20) {
			packet, _ := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: 7, SequenceNumber: 100 + sequence}, Payload: []byte(words)}.Marshal()
			_, err := caller.WriteToUDPAddrPort(packet, relay)
			must(t, err)
			must(t, callee.SetReadDeadline(time.Now().Add(patience)))
			n := 0
			for isRTP := false; !isRTP; isRTP = buffer[0] == 0x80 && buffer[1] == 0 {
				n, err = callee.Read(buffer)
				must(t, err)
			}
			if plain, err := receiver.DecryptRTP(nil, buffer[:n], nil); err != nil || !strings.HasSuffix(string(plain), words) {
				t.Fatalf("packet %d of %q: %v", sequence, words, err)
			}
		}
	}
	speak("through a")
	p.awaitCopied(p.a, p.b, 1)
	p.cutOff()
	p.give(p.b)
	p.b.awaitPair("active", anyhow)
	speak("through b")

	// Without Redis, a cannot know how far b has gone.
	p.take(p.a)
	p.a.awaitPair("standby", anyhow)
	must(t, p.redis.ConfigSet(ctx, "requirepass", "unknown-to-the-nodes").Err())
	must(t, p.redis.ClientKillByFilter(ctx, "TYPE", "normal").Err())
	p.take(p.b)
	p.reconnect()
	p.give(p.a)
	p.a.awaitPair("active", anyhow)
	speak("through a again")
}
