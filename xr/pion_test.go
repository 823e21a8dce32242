package xr

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/pion/rtcp"
)

// marshalWithPion returns the XR packet that a pion program would make of the blocks.
func marshalWithPion(t *testing.T, blocks []Block) []byte {
	t.Helper()
	packet := rtcp.ExtendedReport{SenderSSRC: 1}
	for _, b := range blocks {
		packet.Reports = append(packet.Reports, b.ToPion())
	}
	encoded, err := packet.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func wantRoundTrip(t *testing.T, b Block, r rtcp.ReportBlock) {
	t.Helper()
	if back, err := FromPion(r); err != nil || !bytes.Equal(back, b) {
		t.Fatalf("%x came back as %x: %v", b, back, err)
	}
}

func TestPionCarriesEveryTypeThatIsMade(t *testing.T) {
	pionTypes := map[Type]rtcp.ReportBlock{
		TypeLossRLE: &rtcp.LossRLEReportBlock{}, TypeDuplicateRLE: &rtcp.DuplicateRLEReportBlock{},
		TypeReceiptTimes: &rtcp.PacketReceiptTimesReportBlock{}, TypeReferenceTime: &rtcp.ReceiverReferenceTimeReportBlock{},
		TypeDLRR: &rtcp.DLRRReportBlock{}, TypeStatSummary: &rtcp.StatisticsSummaryReportBlock{},
		TypeVoIPMetrics: &rtcp.VoIPMetricsReportBlock{},
	}
	seen := map[Type]bool{}
	for seed := range uint64(10) {
		blocks := append(Make(measure(seed), everything(), plenty), rfc3611Blocks(measure(seed), seed)...)
		if got, want := marshalWithPion(t, blocks), packetOf(blocks); !bytes.Equal(got, want) {
			t.Fatalf("seed %d: pion wrote\n%x, want\n%x", seed, got, want)
		}
		for i, received := range readWithPion(t, blocks) {
			b := blocks[i]
			seen[b.Type()] = true
			wantRoundTrip(t, b, received)
			want, typed := pionTypes[b.Type()]
			if !typed {
				want = &rtcp.UnknownReportBlock{}
			}
			if got := b.ToPion(); reflect.TypeOf(got) != reflect.TypeOf(want) {
				t.Errorf("seed %d: block %d became a %T, want a %T", seed, b.Type(), got, want)
			}
		}
	}
	if len(seen) != 23 {
		t.Errorf("%d types were made, want 23: %v", len(seen), seen)
	}
}

func TestABlockThatPionWouldAlterStaysOpaque(t *testing.T) {
	for _, text := range []string{
		"04 01 0002 00000001 00000002",                   // a reserved bit
		"04 00 0003 00000001 00000002 00000003",          // an extension
		"05 00 0004 00000001 00000002 00000003 00000004", // part of a sub-block
	} {
		b := unhex(text)
		opaque, ok := b.ToPion().(*rtcp.UnknownReportBlock)
		if !ok {
			t.Fatalf("%s became a %T", text, b.ToPion())
		}
		clear(b)
		wantRoundTrip(t, unhex(text), opaque)
	}
}

func TestMalformedBlocksAreNotConverted(t *testing.T) {
	for _, text := range []string{"", "07", "07 00 0001 0a0b0c0d", "c8 00 0002 00000000"} {
		if r := unhex(text).ToPion(); r != nil {
			t.Errorf("%q became %v", text, r)
		}
	}
	for name, r := range map[string]rtcp.ReportBlock{
		"nil":                     nil,
		"an odd number of chunks": &rtcp.LossRLEReportBlock{Chunks: []rtcp.Chunk{1}},
		"part of a word":          &rtcp.UnknownReportBlock{XRHeader: rtcp.XRHeader{BlockType: 200}, Bytes: []byte{1}},
		"too short for its type":  &rtcp.UnknownReportBlock{XRHeader: rtcp.XRHeader{BlockType: 14}},
	} {
		if b, err := FromPion(r); err == nil {
			t.Errorf("%s gave %x", name, b)
		}
	}
}
