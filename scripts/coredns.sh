# shellcheck shell=bash
# Shared by the scripts that put our plugins in a stock CoreDNS. Source it at the top of the checkout.
#
# COREDNS_VERSION  the CoreDNS to use, such as v1.14.7. Default: the one that go.mod requires.
# LEAVE_OUT        stock plugins to leave out. Without those for clusters and clouds, a build takes a third as long:
#                  "kubernetes k8s_external route53 azure clouddns nomad etcd trace"

checkout=$PWD
module=github.com/dialtree/dialtree

# plugins.go has our directives in their order, and each is named like its folder.
ours=$(sed -n 's/^var ourDirectives = \[\]string{\(.*\)}$/\1/p' plugins.go | tr -d '",')

# copy_coredns FOLDER makes a copy of CoreDNS that can import this checkout.
copy_coredns() {
	local coredns=github.com/coredns/coredns name
	local version=${COREDNS_VERSION:-$(go list -m -f '{{.Version}}' $coredns)}
	(cd / && go mod download "$coredns@$version") # Within the checkout, this would add to go.sum.
	cp -R "$(go env GOMODCACHE)/$coredns@$version" "$1"
	chmod -R u+w "$1"
	for name in ${LEAVE_OUT:-}; do
		sed -i "/^$name:/d" "$1/plugin.cfg"
	done
	go -C "$1" mod edit -require=$module@v0.0.0 -replace=$module="$checkout"
}

# add_plugins FOLDER [PLUGIN...] enters plugins of ours in that copy's plugin.cfg, and generates the code for it.
add_plugins() {
	local name
	for name in "${@:2}"; do
		sed -i "/^file:/i $name:$module/plugin/$name" "$1/plugin.cfg"
	done
	go -C "$1" run -mod=mod directives_generate.go
}
