package ng

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestWhatCannotBeDoneIsLeftOutAndNamed(t *testing.T) {
	t.Parallel()
	r := standard(t)
	for flags, want := range map[string]string{
		"codec-mask=all transcode-opus":                       "[{transcoding transcode-opus}]",
		"allow-no-codec-media codec-strip=all transcode-opus": "[{transcoding transcode-opus}]",
		"T.38=decode ptime=30":                                "[{transcoding ptime-30} {transcoding t.38-decode}]",
		"record-call=on":                                      "[{recording record-call-on}]",
		"inject-DTMF":                                         "[{DTMF injection inject-DTMF}]",
		"codec-strip=PCMU":                                    "[{choice of codecs codec-strip}]",
		"RTP/SAVP SDES-only-F8_128_HMAC_SHA1_80":              "[{choice of SDES suites SDES} {encryption transport-protocol}]",
		"address-family=IP6":                                  "[{address family address-family}]",
		"media-address=nowhere SIP-code=<null>":               "[{unknown flag media-address-nowhere} {unknown flag sip-code=<null>}]",
		"record-call=false ICE-lite=no T.38=stop":             "[]",
		"DTLS=passive drop-traffic=stop SDES-pad  ":           "[]",
	} {
		a, b := newPhone(t), newPhone(t)
		must(t, b.SetRemote([]byte(r.do("offer", dict{"sdp": string(a.SDP())}, script(flags))["sdp"].(string))))
		must(t, a.SetRemote([]byte(r.do("answer", dict{"sdp": string(b.SDP())}, toB)["sdp"].(string))))
		talk(t, a, b, 2)
		r.ok("delete")
		if got := fmt.Sprint(r.ended("b", "bye caller null").Skipped); got != want {
			t.Errorf("%s skipped %s, want %s", flags, got, want)
		}
	}
}

func TestSkippedFeaturesAreCountedByCallAndLoggedOnce(t *testing.T) {
	var log strings.Builder
	r := start(t, Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}, mediarelay.Config{})
	for range 3 {
		r.do("offer", plain, script("transcode-PCMA transcode-opus"))
		r.do("answer", plain, toB, script("transcode-PCMA"))
		r.fails("does not support recording", "start recording")
		r.ok("delete")
		if skipped := r.ended("b", "bye caller null").Skipped; len(skipped) != 3 || skipped[2] != (record.Skipped{Feature: "recording", Flag: "start recording"}) {
			t.Errorf("skipped %v", skipped)
		}
	}
	for _, feature := range []string{"transcoding", "recording"} {
		calls, lines := testutil.ToFloat64(r.server.metrics.skipped.WithLabelValues(feature)), strings.Count(log.String(), "feature="+feature)
		if calls != 3 || lines != 1 {
			t.Errorf("%s: %v calls, and %d lines in\n%s", feature, calls, lines, &log)
		}
	}
	if calls, due := r.server.skips.count("recording", time.Now().Add(skippedQuiet)); calls != 3 || !due {
		t.Errorf("a minute later a line is due: %t, for %d calls", due, calls)
	}
}

func TestAFloodOfFlagsHidesNoFeature(t *testing.T) {
	var cmd command
	for i := range 100 {
		cmd.skip(unknownFlag, fmt.Sprint(i, strings.Repeat("é", 100)))
	}
	cmd.skip(transcoding, "transcode-PCMA")
	if !hasFeature(cmd.skipped, "transcoding") || len(cmd.skipped) > maxSkipped || len(cmd.skipped[0].Flag) > maxSkippedFlag {
		t.Errorf("skipped %v", cmd.skipped)
	}
}

func TestTrickledCandidatesNeedNoSDPInReply(t *testing.T) {
	r := standard(t)
	a, b := r.connect()
	if reply := r.ok("offer", toB, flags("fragment"), dict{"sdp": "a=ice-ufrag:x\r\nm=audio 9 RTP/AVP 0\r\na=end-of-candidates\r\n"}); reply["sdp"] != nil {
		t.Errorf("got %v", reply)
	}
	talk(t, a, b, 2)
}
