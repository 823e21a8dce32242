package compound

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

func TestAppendXRWritesWhatPionDoes(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	packet := rtcp.ExtendedReport{SenderSSRC: 0x01020304}
	var blocks []xr.Block
	for words := range byte(12) {
		body := make([]byte, 4*words)
		_, _ = random.Read(body)
		blocks = append(blocks, append(xr.Block{100 + words, 7, 0, words}, body...))
		header := rtcp.XRHeader{BlockType: rtcp.BlockTypeType(100 + words), TypeSpecific: 7}
		packet.Reports = append(packet.Reports, &rtcp.UnknownReportBlock{XRHeader: header, Bytes: body})
		if got, want := AppendXR([]byte{1}, packet.SenderSSRC, blocks), Append([]byte{1}, &packet); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	}
}
