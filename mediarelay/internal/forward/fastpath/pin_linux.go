package fastpath

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Only links are pinned, each under its id. A link holds its program, and that
// its maps. A new process shares nothing with the old program: it runs its own
// in front, and detaches the old one when it has all the flows that it wants.
// So no packet meets neither, and the maps' layout may differ between releases.

// Pin makes the present attachments outlive the process, in a folder that it makes if need be.
func (p *Program) Pin(folder string) error {
	var parent unix.Statfs_t
	if err := unix.Statfs(filepath.Dir(folder), &parent); err != nil || uint32(parent.Type) != unix.BPF_FS_MAGIC {
		return fmt.Errorf("no BPF file system is mounted on %s", filepath.Dir(folder))
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, attached := range p.links {
		info, err := attached.Info()
		if err != nil {
			return err
		}
		if err := attached.Pin(pinPath(folder, info.ID)); err != nil {
			return err
		}
	}
	return nil
}

// DetachOthers detaches what earlier processes have pinned in a folder.
func (p *Program) DetachOthers(folder string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var own []link.ID
	for _, attached := range p.links {
		info, err := attached.Info()
		if err != nil {
			return err
		}
		own = append(own, info.ID)
	}
	return detach(folder, own)
}

// PinnedInterfaces returns the indices of the interfaces to which links in a folder lead.
func PinnedInterfaces(folder string) (indices []int) {
	for _, id := range pinnedIn(folder) {
		if attached, err := link.LoadPinnedLink(pinPath(folder, id), nil); err == nil {
			if index := interfaceOf(attached); index != 0 {
				indices = append(indices, index)
			}
			_ = attached.Close()
		}
	}
	return indices
}

// DetachAll detaches all that is pinned in a folder, and removes that if it exists.
func DetachAll(folder string) error {
	// One that cannot be seen is not one that we could have made.
	if _, err := os.Stat(folder); err == nil {
		return errors.Join(detach(folder, nil), os.Remove(folder))
	}
	return nil
}

func detach(folder string, keep []link.ID) error {
	var errs []error
	for _, id := range pinnedIn(folder) {
		if slices.Contains(keep, id) {
			continue
		}
		// Removing the pin alone would detach it only some time later.
		if attached, err := link.LoadPinnedLink(pinPath(folder, id), nil); err == nil {
			errs = append(errs, attached.Detach(), attached.Close())
		}
		if err := os.Remove(pinPath(folder, id)); !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// predecessor returns the latest link to an interface that is pinned in a folder, or nil.
func predecessor(folder string, ifindex int) link.Link {
	for _, id := range slices.Backward(pinnedIn(folder)) {
		attached, err := link.LoadPinnedLink(pinPath(folder, id), nil)
		if err != nil {
			continue
		}
		if interfaceOf(attached) == ifindex {
			return attached
		}
		_ = attached.Close()
	}
	return nil
}

// pinnedIn returns the links in a folder, oldest first; none if it cannot be read.
func pinnedIn(folder string) (ids []link.ID) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if id, err := strconv.ParseUint(entry.Name(), 10, 32); err == nil {
			ids = append(ids, link.ID(id))
		}
	}
	slices.Sort(ids)
	return ids
}

func pinPath(folder string, id link.ID) string { return filepath.Join(folder, fmt.Sprint(id)) }
