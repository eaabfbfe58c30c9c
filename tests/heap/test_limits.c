#include "os/limits.h"

#include <criterion/criterion.h>
#include <ftw.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char mount[] = "/tmp/cgc-cgroup-XXXXXX";

static void put(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");
    cr_assert_not_null(file);
    fputs(text, file);
    fclose(file);
}

static void make_tree(void)
{
    cr_assert(mkdtemp(mount) && chdir(mount) == 0);
    const char *folders[] = {"a", "a/b", "memory", "memory/old", "cpu,cpuacct"};
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        cr_assert_eq(mkdir(folders[i], 0700), 0);
    put("a/memory.max", "5000000\n");
    put("a/cpu.max", "max 100000\n");
    put("a/b/memory.max", "max\n");
    put("a/b/cpu.max", "350000 100000\n");
    put("memory/old/memory.limit_in_bytes", "7000000\n");
    put("cpu,cpuacct/cpu.cfs_quota_us", "50000\n");
    put("cpu,cpuacct/cpu.cfs_period_us", "100000\n");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void remove_tree(void)
{
    nftw(mount, remove_entry, 8, FTW_DEPTH);
}

TestSuite(limits, .init = make_tree, .fini = remove_tree);

Test(limits, cgroup_v2_takes_the_least_along_the_path)
{
    struct limits limits = {GIB, 64};
    limits_apply_cgroups(&limits, mount, "0::/a/b\n");
    cr_assert(limits.memory == 5000000 && limits.processors == 3);
}

Test(limits, cgroup_v1_reads_each_controller)
{
    struct limits limits = {GIB, 64};
    limits_apply_cgroups(&limits, mount, "5:pids:/x\n4:memory:/old\n3:cpu,cpuacct:/\nnonsense");
    cr_assert(limits.memory == 7000000 && limits.processors == 1);
}

Test(limits, affinity_bounds_the_processors)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    cr_assert_eq(sched_setaffinity(0, sizeof one, &one), 0);
    cr_assert_eq(limits_read().processors, 1);
}
