package fastpath

import (
	"errors"
	"os"
	"runtime"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netns"
)

// Attach runs the program on what an Ethernet interface receives, after any program
// that is there already but before those pinned in folder. It reports false if the
// program was running there.
func (p *Program) Attach(ifindex int, folder string) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// An interface that is made again may have its old index.
	if held := p.links[ifindex]; held != nil && interfaceOf(held) == ifindex {
		return false, nil
	}
	if err := p.detach(ifindex); err != nil {
		return false, err
	}
	var attached link.Link
	err := p.atHome(func() (err error) {
		attached, err = p.attach(ifindex, folder)
		return err
	})
	if err != nil {
		return false, explain("attaching the eBPF program", err)
	}
	p.links[ifindex] = attached
	return true, nil
}

func (p *Program) attach(ifindex int, folder string) (link.Link, error) {
	options := link.TCXOptions{Interface: ifindex, Program: p.objects.XrsbcRelay, Attach: ebpf.AttachTCXIngress}
	if old := predecessor(folder, ifindex); old != nil {
		defer old.Close()
		options.Anchor = link.BeforeLink(old)
	}
	attached, err := link.AttachTCX(options)
	if options.Anchor != nil && errors.Is(err, os.ErrNotExist) { // that one is in another network namespace
		return p.attach(ifindex, "")
	}
	return attached, err
}

// Detach takes the program off an interface, if it is on it.
func (p *Program) Detach(ifindex int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.detach(ifindex)
}

func (p *Program) detach(ifindex int) error {
	attached := p.links[ifindex]
	if attached == nil {
		return nil
	}
	delete(p.links, ifindex)
	return errors.Join(attached.Detach(), attached.Unpin(), attached.Close())
}

// atHome calls f in the network namespace in which the program was loaded,
// for in any other an index means another interface.
func (p *Program) atHome(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	here, err := netns.Get()
	if err != nil {
		return err
	}
	defer here.Close()
	if here.Equal(p.home) {
		return f()
	}
	if err := netns.Set(p.home); err != nil {
		return err
	}
	return errors.Join(f(), netns.Set(here))
}

// interfaceOf returns 0 if the link's interface is gone.
func interfaceOf(attached link.Link) int {
	if info, err := attached.Info(); err == nil && info.TCX() != nil {
		return int(info.TCX().Ifindex)
	}
	return 0
}
