package xr

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/pion/rtcp"
)

// packetHead is the size of an XR packet's header and its sender's SSRC.
const packetHead = 8

// ToPion returns a copy of b for an [rtcp.ExtendedReport], or nil if b is malformed.
// Blocks 1 to 7 become pion's own types, and the rest an [*rtcp.UnknownReportBlock].
// So does a block that pion's type would alter, such as one with reserved bits set:
// [FromPion] always gives back the same bytes.
func (b Block) ToPion() rtcp.ReportBlock {
	if !b.whole() {
		return nil
	}
	opaque := &rtcp.UnknownReportBlock{
		XRHeader: rtcp.XRHeader{
			BlockType: rtcp.BlockTypeType(b.Type()), TypeSpecific: rtcp.TypeSpecificField(b[1]), BlockLength: uint16(blockLength.get(b)),
		},
		Bytes: slices.Clone(b[headerSize:]),
	}
	var decoded rtcp.ExtendedReport
	if packet, err := marshalAlone(opaque); err != nil || decoded.Unmarshal(packet) != nil {
		return opaque
	}
	if back, err := FromPion(decoded.Reports[0]); err != nil || !bytes.Equal(back, b) {
		return opaque
	}
	return decoded.Reports[0]
}

// FromPion returns the block that pion would send for r, or an error if that is
// malformed. Like pion's Marshal, it fills in r's header.
func FromPion(r rtcp.ReportBlock) (Block, error) {
	if r == nil {
		return nil, errors.New("xr: no report block")
	}
	packet, err := marshalAlone(r)
	if err != nil {
		return nil, fmt.Errorf("xr: %w", err)
	}
	b := Block(packet[packetHead:])
	if !b.whole() {
		return nil, fmt.Errorf("xr: a block of type %d cannot be %d bytes long", b.Type(), len(b))
	}
	return b, nil
}

// marshalAlone returns an XR packet of one block. pion marshals nothing smaller.
func marshalAlone(r rtcp.ReportBlock) ([]byte, error) {
	return rtcp.ExtendedReport{Reports: []rtcp.ReportBlock{r}}.Marshal()
}
