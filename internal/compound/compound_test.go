package compound

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

// Packets laid out by hand from RFC 3550 §6.4 to §6.6 and RFC 3611 §2.
const (
	senderReport = "80c80006 00000001 0000000200000003 00000004 00000005 00000006"
	emptyRR      = "80c90001 00000001"
	sdes         = "81ca0003 00000001 01026162 00000000"
	bye          = "81cb0001 00000001"
	reference    = "04000002 0000000100000002"
)

func fromHex(tb testing.TB, parts ...string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(strings.Join(parts, ""), " ", ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

var parseCases = []struct {
	name              string
	datagram          string
	types             []rtcp.PacketType
	blocks, malformed int
	encrypted         bool
}{
	{name: "lone SR", datagram: senderReport, types: []rtcp.PacketType{200}},
	{name: "lone SDES", datagram: sdes, types: []rtcp.PacketType{202}},
	{name: "bare BYE", datagram: "80cb0000", types: []rtcp.PacketType{203}},
	{name: "unknown packet type", datagram: emptyRR + "80d50001 00000000", types: []rtcp.PacketType{201, 213}},
	{
		name: "padding is no block", datagram: emptyRR + "a0cf0005 00000001" + reference + "00000004",
		types: []rtcp.PacketType{201, 207}, blocks: 1,
	},
	{name: "more padding than packet", datagram: "a0c90001 000000ff" + bye, types: []rtcp.PacketType{203}, malformed: 1},
	{name: "RR without its block", datagram: "81c90001 00000001" + sdes, types: []rtcp.PacketType{202}, malformed: 1},
	{name: "SR whose block is padding", datagram: "a1c8000c 00000001" + strings.Repeat("00000000", 10) + "00000004", malformed: 1},
	{name: "trailing zeros", datagram: emptyRR + "00000000", types: []rtcp.PacketType{201}, malformed: 1},
	{name: "length overruns", datagram: emptyRR + "81ca0009 00000001", types: []rtcp.PacketType{201}, malformed: 1},
	{
		name: "short VoIP block", datagram: "80cf0006 00000001 07000001 00000009" + reference,
		types: []rtcp.PacketType{207}, blocks: 1, malformed: 1,
	},
	{
		name: "too many blocks", datagram: "80cf0083 00000001" + strings.Repeat("c8000000", 130),
		types: []rtcp.PacketType{207}, blocks: maxBlocks, malformed: 2,
	},
	{name: "SRTCP, 80-bit tag", datagram: emptyRR + "17e4a9c2 5b6d0e31 80000007 0123456789abcdef0123", encrypted: true},
	{name: "SRTCP of one packet", datagram: emptyRR + "80000001 0123456789abcdef0123", encrypted: true},
	{name: "junk like an SRTCP index", datagram: emptyRR + sdes + "80000001", types: []rtcp.PacketType{201, 202}, malformed: 1},
	{name: "SRTCP, GCM", datagram: emptyRR + "17e4a9c2 0123456789abcdef0123456789abcdef 80000007", encrypted: true},
}

func TestParse(t *testing.T) {
	for _, tc := range parseCases {
		t.Run(tc.name, func(t *testing.T) {
			c := Parse(fromHex(t, tc.datagram))
			var types []rtcp.PacketType
			blocks := 0
			for _, p := range c.Packets {
				types = append(types, p.Type)
				blocks += len(p.Blocks)
			}
			if !slices.Equal(types, tc.types) || blocks != tc.blocks || c.Malformed != tc.malformed || c.Encrypted != tc.encrypted {
				t.Errorf("got types %d, %d blocks, %d malformed, encrypted %t; want %+v",
					types, blocks, c.Malformed, c.Encrypted, tc)
			}
		})
	}
}

func TestReadsWhatPionWrites(t *testing.T) {
	reports := []rtcp.ReceptionReport{{SSRC: 7, TotalLost: 0xFFFFFE, Jitter: 9}, {SSRC: 8, TotalLost: 5, Delay: 3}}
	datagram, err := rtcp.Marshal([]rtcp.Packet{
		&rtcp.SenderReport{SSRC: 1, NTPTime: 0x0102030405060708, RTPTime: 99, Reports: reports},
		&rtcp.SourceDescription{Chunks: []rtcp.SourceDescriptionChunk{
			{Source: 1, Items: []rtcp.SourceDescriptionItem{{Type: rtcp.SDESTool, Text: "x"}, {Type: rtcp.SDESCNAME, Text: "one"}}},
			{Source: 2, Items: []rtcp.SourceDescriptionItem{{Type: rtcp.SDESCNAME, Text: "two"}}},
		}},
	})
	if err != nil {
		t.Fatal(err)
	}
	c := Parse(datagram)
	if ntp, rtp := c.Packets[0].SenderClock(); ntp != 0x0102030405060708 || rtp != 99 || c.Packets[0].Sender() != 1 {
		t.Errorf("sender clock = %#x, %d", ntp, rtp)
	}
	got := slices.Collect(c.Packets[0].Receptions())
	if diff := cmp.Diff([]Reception{{reports[0]}, {reports[1]}}, got); diff != "" {
		t.Fatal(diff)
	}
	if got[0].CumulativeLost() != -2 || got[1].CumulativeLost() != 5 {
		t.Errorf("cumulative loss = %d and %d, want -2 and 5", got[0].CumulativeLost(), got[1].CumulativeLost())
	}
	if diff := cmp.Diff(map[uint32]string{1: "one", 2: "two"}, maps.Collect(c.Packets[1].CNAMEs())); diff != "" {
		t.Error(diff)
	}
}

func TestAppendUnpadded(t *testing.T) {
	got := Parse(fromHex(t, "a0c90003 00000001 00000000 00000008")).Packets[0].AppendUnpadded(nil)
	if want := fromHex(t, emptyRR); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestALongNameIsCutToFit(t *testing.T) {
	c := Parse(AppendCNAME(nil, 7, strings.Repeat("n", 300)))
	if got := maps.Collect(c.Packets[0].CNAMEs()); got[7] != strings.Repeat("n", 255) {
		t.Errorf("got %v", got)
	}
}

func TestRenamingKeepsOtherItems(t *testing.T) {
	sdes := func(name string) []byte {
		return Append(nil, &rtcp.SourceDescription{Chunks: []rtcp.SourceDescriptionChunk{
			{Source: 1, Items: []rtcp.SourceDescriptionItem{{Type: rtcp.SDESCNAME, Text: name}, {Type: rtcp.SDESTool, Text: "tool"}}},
			{Source: 2, Items: []rtcp.SourceDescriptionItem{{Type: rtcp.SDESCNAME, Text: "two"}}},
		}})
	}
	got := Parse(sdes("one")).Packets[0].AppendRenamed(nil, func(ssrc uint32, cname string) string {
		return map[uint32]string{1: "a longer name", 2: cname}[ssrc]
	})
	if want := sdes("a longer name"); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

// RFC 8079 §3.2. Stream 1 was moved on by 100, and stream 2 not at all.
func TestRenumber(t *testing.T) {
	compound := func(by uint16) []byte {
		info := binary.BigEndian.AppendUint16([]byte{0, 0, 0, 1, 0, 0}, 5+by)
		info = binary.BigEndian.AppendUint32(info, 65500+uint32(by))
		info = binary.BigEndian.AppendUint32(info, 65600+uint32(by))
		datagram, err := rtcp.Marshal([]rtcp.Packet{
			&rtcp.SenderReport{SSRC: 9, Reports: []rtcp.ReceptionReport{
				{SSRC: 1, LastSequenceNumber: 65500 + uint32(by)}, {SSRC: 2, LastSequenceNumber: 7},
			}},
			&rtcp.TransportLayerNack{MediaSSRC: 1, Nacks: []rtcp.NackPair{{PacketID: 65530 + by, LostPackets: 3}, {PacketID: 20 + by}}},
			&rtcp.TransportLayerNack{MediaSSRC: 2, Nacks: []rtcp.NackPair{{PacketID: 20}}},
			&rtcp.ExtendedReport{Reports: []rtcp.ReportBlock{
				&rtcp.LossRLEReportBlock{SSRC: 1, T: 2, BeginSeq: 8 + by, EndSeq: 48 + by, Chunks: []rtcp.Chunk{0x400A, 0}},
				&rtcp.StatisticsSummaryReportBlock{SSRC: 1, BeginSeq: 65500 + by, EndSeq: 10 + by},
				&rtcp.StatisticsSummaryReportBlock{SSRC: 2, BeginSeq: 1, EndSeq: 10},
				&rtcp.UnknownReportBlock{XRHeader: rtcp.XRHeader{BlockType: 14}, Bytes: append(info, make([]byte, 12)...)},
			}},
		})
		if err != nil {
			t.Fatal(err)
		}
		return datagram
	}
	shifted := compound(100)
	if got := Renumber(shifted, func(ssrc uint32) uint16 { return map[uint32]uint16{1: 100}[ssrc] }); !bytes.Equal(got, compound(0)) {
		t.Errorf("got  %x\nwant %x", got, compound(0))
	}
	if !bytes.Equal(shifted, compound(100)) {
		t.Error("the original was changed")
	}
	// The block that is thinned to every fourth packet would now be about others.
	thinned := Parse(Renumber(shifted, func(uint32) uint16 { return 101 })).Packets[3].Blocks[0]
	if got := thinned.Values(0)["packets_reported"]; got != int64(0) {
		t.Errorf("it reports on %v packets", got)
	}
}

func FuzzParse(f *testing.F) {
	for _, tc := range parseCases {
		f.Add(fromHex(f, tc.datagram))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		c := Parse(datagram)
		var kept []byte
		for _, p := range c.Packets {
			kept = append(kept, p.Raw...)
			if p.IsReport() && len(slices.Collect(p.Receptions())) != p.count() {
				t.Error("a report block of a well-formed packet cannot be read")
			}
			if p.Type == rtcp.TypeSourceDescription && Parse(p.AppendRenamed(nil, func(uint32, string) string { return "n" })).Malformed > 0 {
				t.Error("renaming damaged a packet")
			}
			for _, cname := range p.CNAMEs() {
				if len(cname) > len(p.Raw) {
					t.Error("a CNAME is longer than its packet")
				}
			}
		}
		if back := Parse(Renumber(datagram, func(uint32) uint16 { return 3 })); len(back.Packets) != len(c.Packets) {
			t.Error("renumbering damaged a packet")
		}
		if c.Malformed == 0 && !c.Encrypted && !bytes.Equal(kept, datagram) {
			t.Errorf("nothing was malformed, yet the packets add up to %x", kept)
		}
	})
}

// pion's own type for block 4 would clear the reserved bits and drop the last word.
func TestAppendXRKeepsEveryByte(t *testing.T) {
	const extended = "04ff0003 0000000100000002 00000003"
	got := AppendXR(fromHex(t, emptyRR), 9, []xr.Block{fromHex(t, extended), fromHex(t, "c8120000")})
	if want := fromHex(t, emptyRR, "80cf0006 00000009", extended, "c8120000"); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestAByeWithABadReasonStillNamesItsSources(t *testing.T) {
	if got := slices.Collect(Parse(fromHex(t, "82cb0003 00000001 00000002 ff616263")).Packets[0].Leaving()); !slices.Equal(got, []uint32{1, 2}) {
		t.Errorf("got %d", got)
	}
}

func TestReportsAreDecodedApartAndWithoutGarbage(t *testing.T) {
	block := func(ssrc string) string { return ssrc + strings.Repeat("00000000", 5) }
	datagram := fromHex(t, "81c90007 00000001", block("0000000a"), "82c9000d 00000002", block("0000000b"), block("0000000c"))
	c := Parse(datagram)
	if n := testing.AllocsPerRun(10, func() { c.Load(datagram) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	var got [2][]uint32
	for i, p := range c.Packets {
		for r := range p.Receptions() {
			got[i] = append(got[i], r.SSRC)
		}
	}
	if diff := cmp.Diff([2][]uint32{{10}, {11, 12}}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAppendWithBlocks(t *testing.T) {
	p := Parse(fromHex(t, "a0cf0006 00000001 c8000000", reference, "00000004")).Packets[0]
	if got, want := p.AppendWithBlocks(nil, p.Blocks[1:]), fromHex(t, "80cf0004 00000001", reference); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	if got := p.AppendWithBlocks(nil, nil); got != nil {
		t.Errorf("no blocks gave %x", got)
	}
}
