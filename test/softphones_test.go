//go:build linux

package test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// The softphones run on an isolated host, where these media ports are always
// free, and tell their packets from the SBC's.
const (
	linphonePort                   = 7078
	baresipMinPort, baresipMaxPort = 8000, 8100
)

// writeTone writes a WAV file of a 1 kHz tone that outlasts any test.
func writeTone(t *testing.T, dir string) string {
	t.Helper()
	const rate, seconds = 8000, int(patience / time.Second)
	var cycle [8]int16
	for i := range cycle {
		cycle[i] = int16(4000 * math.Sin(2*math.Pi*float64(i)/8))
	}
	samples := slices.Repeat(cycle[:], seconds*rate/len(cycle))
	var wav bytes.Buffer
	for _, field := range []any{
		[]byte("RIFF"), uint32(36 + 2*len(samples)), []byte("WAVEfmt "), uint32(16),
		[]uint16{1, 1}, []uint32{rate, 2 * rate}, []uint16{2, 16}, // PCM, mono, 16 bits
		[]byte("data"), uint32(2 * len(samples)), samples,
	} {
		must(t, binary.Write(&wav, binary.LittleEndian, field))
	}
	return writeFile(t, dir, "tone.wav", wav.String())
}

// startLinphone runs Linphone with XR on. It answers every call and plays a tone.
// More is further sections of its settings.
func startLinphone(t *testing.T, h host, more ...string) (*process, netip.AddrPort) {
	t.Helper()
	addr := h.freeAddr(t)
	p := runLinphone(t, h, fmt.Sprintf(`
[sip]
sip_port=%d
sip_tcp_port=0
sip_tls_port=0
use_ipv6=0
auto_net_state_mon=0
guess_hostname=0
contact=sip:linphone@%s
[rtp]
audio_rtp_port=%d
rtcp_xr_enabled=1
rtcp_xr_rcvr_rtt_mode=all
rtcp_xr_stat_summary_enabled=1
rtcp_xr_voip_metrics_enabled=1
`, addr.Port(), addr.Addr(), linphonePort)+strings.Join(more, ""))
	p.awaitBound("udp", addr)
	return p, addr
}

// runLinphone is startLinphone with only the given settings.
func runLinphone(t *testing.T, h host, settings string) *process {
	t.Helper()
	home := t.TempDir()
	must(t, os.MkdirAll(filepath.Join(home, ".local", "share", "linphone"), 0o700))
	cmd := h.command(testenv.Program(t, "linphonec"), "-c", writeFile(t, home, "linphonerc", settings), "-a")
	cmd.Env = []string{"HOME=" + home}
	p := start(t, "Linphone", cmd)
	p.enter("soundcard use files")
	p.expect("Using wav files")
	p.enter("play " + writeTone(t, home))
	p.enter("ports")
	p.expect("sip port =")
	return p
}

// startBaresip runs baresip, which knows nothing of XR. It plays a tone.
func startBaresip(t *testing.T, h host) *process {
	t.Helper()
	return runBaresip(t, h, fmt.Sprintf("<sip:baresip@%s>;regint=0", h.addr))
}

// runBaresip is startBaresip with a given account.
func runBaresip(t *testing.T, h host, account string) *process {
	t.Helper()
	home := t.TempDir()
	writeFile(t, home, "accounts", account+"\n")
	writeFile(t, home, "config", fmt.Sprintf(`
sip_listen %[1]s:0
net_interface %[1]s
rtp_ports %[3]d-%[4]d
audio_source aufile,%[2]s
module_path /usr/lib/baresip/modules
module g711.so
module aufile.so
module stdio.so
module ice.so
module dtls_srtp.so
module_tmp account.so
module_app menu.so
`, h.addr, writeTone(t, home), baresipMinPort, baresipMaxPort))
	p := start(t, "baresip", h.command(testenv.Program(t, "baresip"), "-f", home))
	p.expect("baresip is ready")
	return p
}
