package sdpedit_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sdpedit"
	"github.com/xrsbc/xrsbc/sdpxr"
)

const (
	head  = "v=0\no=- 1 2 IN IP4 127.0.0.10\ns=-\nc=IN IP4 127.0.0.10\nt=0 0\n"
	audio = "m=audio 4000 RTP/AVP 111 63 9 0 8 13 110 101\na=rtpmap:111 opus/48000/2\na=rtcp-fb:111 transport-cc\n" +
		"a=fmtp:111 minptime=10\na=rtpmap:63 red/48000/2\na=fmtp:63 111/111\na=rtpmap:110 telephone-event/48000\n" +
		"a=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\na=ptime:20\n"
	video = "m=video 4002 RTP/AVPF 96 97 98 99\na=mid:v\na=rtpmap:96 VP8/90000\na=rtpmap:97 rtx/90000\na=fmtp:97 apt=96\n" +
		"a=rtpmap:98 H264/90000\na=rtpmap:99 rtx/90000\na=fmtp:99 rtx-time=200; apt=98\na=rtcp-fb:* nack\n"
)

func words(text string) []string { return strings.Fields(text) }

func TestCodecsAreSelected(t *testing.T) {
	for _, c := range []struct {
		name, media string
		codecs      sdpedit.Codecs
		want        string
	}{
		{"redundancy and DTMF go with their codec", audio, sdpedit.Codecs{Strip: words("OPUS")}, "9 0 8 13 101"},
		{"a list in order", audio, sdpedit.Codecs{Only: true, Prefer: words("G729 pcma PCMU")}, "8 0 13 101"},
		{"only the wide clock", audio, sdpedit.Codecs{Only: true, Keep: words("opus/48000/2")}, "111 63 110"},
		{"another clock rate is another codec", audio, sdpedit.Codecs{Strip: words("opus/16000")}, "111 63 9 0 8 13 110 101"},
		{"all means DTMF too", audio, sdpedit.Codecs{Strip: words("all"), Keep: words("PCMA PCMU")}, "0 8"},
		{"by number", audio, sdpedit.Codecs{Strip: words("9 13 63")}, "111 0 8 110 101"},
		{"order alone", audio, sdpedit.Codecs{Prefer: words("PCMA")}, "8 111 63 9 0 13 110 101"},
		{"DTMF is never put first", audio, sdpedit.Codecs{Only: true, Prefer: words("telephone-event/8000 PCMA")}, "8 101 13"},
		{"single", audio, sdpedit.Codecs{Single: true, Strip: words("opus")}, "9 13 101"},
		{"the only DTMF stays", "m=audio 4000 RTP/AVP 0 96 101\na=rtpmap:96 opus/48000/2\na=rtpmap:101 telephone-event/8000\n",
			sdpedit.Codecs{Strip: words("PCMU")}, "96 101"},
		{"retransmission", video, sdpedit.Codecs{Only: true, Keep: words("H264 rtx")}, "98 99"},
	} {
		t.Run(c.name, func(t *testing.T) {
			edited, emptied := c.codecs.Apply([]byte(head + c.media))
			lines := strings.Split(strings.TrimPrefix(string(edited), head), "\n")
			if got := strings.Join(words(lines[0])[3:], " "); got != c.want || emptied != nil {
				t.Fatalf("formats %s, want %s; emptied %v", got, c.want, emptied)
			}
			// An attribute stays unless it begins with a payload type that has gone.
			want := slices.DeleteFunc(strings.Split(c.media, "\n")[1:], func(line string) bool {
				_, value, _ := strings.Cut(line, ":")
				number, _, describes := strings.Cut(value, " ")
				return describes && number != "*" && !slices.Contains(words(c.want), number)
			})
			if !slices.Equal(lines[1:], want) {
				t.Errorf("attributes %q, want %q", lines[1:], want)
			}
		})
	}
}

func TestALineWithNoCodecLeft(t *testing.T) {
	const sdp = head + "m=image 4004 udptl t38\n" + video
	codecs := sdpedit.Codecs{Only: true, Keep: words("PCMA rtx")}
	edited, emptied := codecs.Apply([]byte(sdp))
	if string(edited) != sdp || len(emptied) != 1 || !slices.Equal(emptied[0].Codecs, words("VP8 H264")) {
		t.Errorf("emptied %v, in\n%s", emptied, edited)
	}
	codecs.Decline = true
	if edited, _ = codecs.Apply([]byte(sdp)); string(edited) != strings.Replace(sdp, "4002", "0", 1) {
		t.Errorf("declined as\n%s", edited)
	}
}

func TestAnAnswerIsCompleted(t *testing.T) {
	const answered, refused = "m=audio 5000 RTP/AVP 0\n", "m=video 0 RTP/AVPF 96\na=mid:v\n"
	unaddressed := strings.Replace(head, "c=IN IP4 127.0.0.10\n", "", 1)
	for _, c := range []struct{ offer, answer, want string }{
		{audio + video, head + answered, head + answered + refused},
		{video + audio, head + answered, head + refused + answered},
		{audio + video, head + strings.TrimSpace(answered), head + answered + refused},
		{audio + video, head + answered + answered, head + answered + answered},
		{audio + video, unaddressed + answered, unaddressed + answered + "m=video 0 RTP/AVPF 96\nc=IN IP4 0.0.0.0\na=mid:v\n"},
	} {
		if got := sdpedit.Complete([]byte(c.answer), sdpedit.Refusals([]byte(head+c.offer))); string(got) != c.want {
			t.Errorf("got\n%swant\n%s", got, c.want)
		}
	}
}

func FuzzCodecs(f *testing.F) {
	f.Add(head+audio+video, "opus VP8", "PCMA", true)
	f.Fuzz(func(t *testing.T, sdp, strip, prefer string, single bool) {
		before, err := sdpxr.Parse([]byte(sdp))
		edited, _ := sdpedit.Codecs{Strip: words(strip), Prefer: words(prefer), Single: single, Decline: true}.Apply([]byte(sdp))
		if after, errAfter := sdpxr.Parse(edited); err == nil && (errAfter != nil || len(after.Media) != len(before.Media)) {
			t.Errorf("%q became %q: %v", sdp, edited, errAfter)
		}
		sdpedit.Complete([]byte(head+audio), sdpedit.Refusals([]byte(sdp)))
	})
}
