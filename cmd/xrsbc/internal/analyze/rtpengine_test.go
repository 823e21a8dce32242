//go:build linux

package analyze

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// A lab is a network namespace with rtpengine in it, and dumpcap on its loopback interface.
type lab struct {
	*testing.T
	file    string
	sockets map[string]*net.UDPConn
	cookie  int
}

const (
	labAliceSIP, labAliceRTP = "127.0.0.2:5060", "127.0.0.2:4000"
	labBobSIP, labBobRTP     = "127.0.0.3:5060", "127.0.0.3:6000"
	labProxy, labControl     = "127.0.0.1:5060", "127.0.0.1:2223"
)

func newLab(t *testing.T) *lab {
	t.Helper()
	namespace := testenv.NewNamespace(t)
	l := &lab{T: t, file: filepath.Join(t.TempDir(), "relay.pcapng"), sockets: map[string]*net.UDPConn{}}
	file, err := os.Create(l.file)
	l.check(err)
	defer file.Close()
	dumpcap := namespace.Command(testenv.Program(t, "dumpcap"), "-q", "-i", "lo", "-f", "udp", "-w", "-")
	dumpcap.Stdout = file
	for _, cmd := range []*exec.Cmd{dumpcap, namespace.Command(testenv.Program(t, "rtpengine"),
		"--config-file=none", "--foreground", "--log-stderr", "--table=-1", "--num-threads=1", "--interface=127.0.0.1", "--listen-ng="+labControl)} {
		l.check(cmd.Start())
		t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	}
	for _, addr := range []string{labAliceSIP, labAliceRTP, labBobSIP, labBobRTP, labProxy} {
		namespace.Do(func() {
			l.sockets[addr], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(addr)))
		})
		l.check(err)
		t.Cleanup(func() { l.sockets[addr].Close() })
	}
	l.captured()
	return l
}

func (l *lab) check(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

func (l *lab) udp(src, dst string, payload []byte) {
	_, err := l.sockets[src].WriteToUDPAddrPort(payload, netip.MustParseAddrPort(dst))
	l.check(err)
}

// captured returns the capture once it holds all that has been sent.
func (l *lab) captured() (file []byte) {
	l.cookie++
	mark := fmt.Appendf(nil, "mark %d.", l.cookie)
	testenv.Eventually(l, "dumpcap to write", func() bool {
		l.udp(labAliceSIP, labBobSIP, mark)
		file, _ = os.ReadFile(l.file)
		return bytes.Contains(file, mark)
	})
	return file
}

// rewrite has rtpengine take an offer or an answer, and returns the SDP to pass on.
func (l *lab) rewrite(command map[string]any) (body string) {
	l.cookie++
	cookie, buffer := fmt.Appendf(nil, "%d ", l.cookie), make([]byte, 1<<16)
	command["call-id"], command["from-tag"] = "call", "a"
	testenv.Eventually(l, "rtpengine to reply", func() bool {
		l.udp(labProxy, labControl, bencode.Append(bytes.Clone(cookie), command))
		l.check(l.sockets[labProxy].SetReadDeadline(time.Now().Add(100 * ms)))
		for {
			n, err := l.sockets[labProxy].Read(buffer)
			if err != nil {
				return false
			}
			if text, ok := bytes.CutPrefix(buffer[:n], cookie); ok {
				value, _ := bencode.Decode(string(text))
				reply, _ := value.(map[string]any)
				if body, ok = reply["sdp"].(string); !ok {
					l.Fatalf("rtpengine replies %s", text)
				}
				return true
			}
		}
	})
	return body
}

// connect sets up a call in which Alice has PCMU in 20 ms packets, and Bob PCMA
// in packets of the given length. It returns where Alice is to send.
func (l *lab) connect(packetTime int) string {
	body := func(addr string, payloadType, packetTime int) string {
		ap := netip.MustParseAddrPort(addr)
		return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP %d\r\na=ptime:%d\r\n",
			ap.Addr(), ap.Port(), payloadType, packetTime)
	}
	invite := message{start: "INVITE", cseq: "1 INVITE", sdp: body(labAliceRTP, 0, 20)}
	l.udp(labAliceSIP, labProxy, invite.bytes())
	invite.branch, invite.sdp = "p", l.rewrite(map[string]any{"command": "offer", "sdp": invite.sdp, "flags": []any{"codec-transcode-PCMA", "codec-mask-PCMU"}})
	l.udp(labProxy, labBobSIP, invite.bytes())
	ok := message{start: "200", cseq: "1 INVITE", toTag: "b", branch: "p", sdp: body(labBobRTP, 8, packetTime)}
	l.udp(labBobSIP, labProxy, ok.bytes())
	ok.branch, ok.sdp = "", l.rewrite(map[string]any{"command": "answer", "to-tag": "b", "sdp": ok.sdp})
	l.udp(labProxy, labAliceSIP, ok.bytes())
	answer, err := sdpxr.Parse([]byte(ok.sdp))
	l.check(err)
	return answer.Media[0].Addr.String()
}

func TestOutageBeforeARealTranscoder(t *testing.T) {
	for _, packetTime := range []int{20, 30} {
		t.Run(fmt.Sprint("to ", packetTime, " ms"), func(t *testing.T) {
			t.Parallel()
			l, s := newLab(t), &scene{TB: t}
			relay, start := l.connect(packetTime), time.Now()
			for i := range 225 {
				time.Sleep(time.Until(start.Add(time.Duration(i) * 20 * ms)))
				if i < 25 || i >= 125 {
					l.udp(labAliceRTP, relay, s.rtpPacket(0xa, 0, i))
				}
			}
			var calls []*record.Call
			var summary Summary
			testenv.Eventually(t, "rtpengine to send its last packet", func() bool {
				calls, summary = run(t, l.captured())
				return summary.Copies >= int64(125*20/packetTime)
			})
			expect(t, calls, "call capture_end (200); caller 0xa 125/225")
			equal(t, "unsent", summary.Unsent, int64(0))
			if got := findings(calls[0]); !slices.Contains(got, "burst_loss caller inbound") {
				t.Errorf("findings: %q", got)
			}
		})
	}
}
